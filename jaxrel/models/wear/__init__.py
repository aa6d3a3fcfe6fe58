"""Wear that is measured: its models, and readings laid out for them."""
