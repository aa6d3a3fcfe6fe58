"""From a log to a recommendation: the candidate models, and what is found under them."""
