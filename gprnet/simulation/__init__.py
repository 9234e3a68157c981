"""Forward models of layered ground, and of the radar that records it."""
