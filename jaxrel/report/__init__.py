"""Plots, terminal text, HTML and JSON."""
