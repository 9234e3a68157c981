"""Layer thickness along lines: by interval, and against a design."""
