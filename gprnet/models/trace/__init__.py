"""The one-trace networks as `Model`s. Each supports only the site and radar of its training."""
