"""One small reader for each way that people lay out a table."""
