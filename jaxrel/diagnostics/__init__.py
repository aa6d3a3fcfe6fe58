"""What the log says without a model, and how well a model fits it."""
