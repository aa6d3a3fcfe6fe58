"""`Events`: a log as the arrays that compiled code takes."""
