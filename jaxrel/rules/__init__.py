"""Replacement rules that react to a unit's own failures, and learning them."""
