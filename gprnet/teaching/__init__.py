"""Train a small model on a user's picks, and apply it as evidence on every line."""
