"""Training on picked lines, and scoring a checkpoint against their picks."""
