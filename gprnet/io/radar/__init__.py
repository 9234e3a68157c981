"""One module per radar file format. Each has a `read` function, and some have a `write`."""
