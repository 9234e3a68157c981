"""Training the section network on whole simulated lines."""
