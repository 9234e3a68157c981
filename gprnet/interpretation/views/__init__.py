"""A solved line as figures need it: converted to depth, and decimated."""
