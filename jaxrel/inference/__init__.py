"""From a model and a log to a belief, and what a belief predicts."""
