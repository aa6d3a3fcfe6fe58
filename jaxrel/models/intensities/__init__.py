"""Failure intensities: their interface and the built-in families."""
