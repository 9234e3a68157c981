"""Networks with everything needed to use them, and their stored form: checkpoints."""
