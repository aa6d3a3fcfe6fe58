"""The event table, and reading it from files and frames."""
