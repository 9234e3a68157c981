"""Maps of reflection strength by depth, from a grid of lines. They need the `survey` extra."""
