"""The section network: an encoder over many traces, under NN1 and NN2, with the site as input."""
