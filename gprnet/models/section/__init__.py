"""The section network as a `Model`. It runs on many traces at once, for any site."""
