"""From a checkpoint and a line to a profile."""
