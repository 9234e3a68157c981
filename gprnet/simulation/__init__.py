"""Forward models of layered ground, and what a radar does to them."""
