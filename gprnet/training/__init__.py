"""From a site to a checkpoint."""
