"""What a table means: the readings that its content allows, and the proof or the question."""
