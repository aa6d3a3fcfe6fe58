"""A whole plant: groups that borrow from each other, under one budget and one crew."""
