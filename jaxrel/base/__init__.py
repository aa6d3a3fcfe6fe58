"""What every layer shares: errors, array helpers, safe writes and printing."""
