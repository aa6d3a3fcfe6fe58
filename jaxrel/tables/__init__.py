"""Reading files and frames into one table of events. Nothing here imports JAX."""
