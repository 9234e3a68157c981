"""The networks behind one `Model` interface, and the checkpoints in which they are stored."""
