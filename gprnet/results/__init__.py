"""A result folder: its survey, the files exported from it, and the results imported into it."""
