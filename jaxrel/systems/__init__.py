"""Systems of parts whose grades of wear are hidden, and rules for them."""
