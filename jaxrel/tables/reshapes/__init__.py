"""Tables that say what a layout says, in another arrangement. Each reshape returns `None` for any other table."""
