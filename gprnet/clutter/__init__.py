"""Multistatic imaging, the statistics of its clutter, and standardized images."""
