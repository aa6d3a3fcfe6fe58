"""Rearranging a table into one of the layouts. Each reshape returns `None` for any other table."""
