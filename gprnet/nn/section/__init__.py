"""The section network: a multi-trace encoder with NN1 and NN2 heads, conditioned on the site."""
