"""Cost models, and the search for the best decision."""
