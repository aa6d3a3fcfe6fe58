"""The four ways in which a unit's past shapes its future."""
