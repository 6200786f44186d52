"""What is kept of an engine: its saved state, its journal, their versions, and the edits of its book."""
