"""What a belief says of a log's hidden past, and of its future."""
