"""A folder of results: its survey, the exports that follow from it, and what it imports."""
