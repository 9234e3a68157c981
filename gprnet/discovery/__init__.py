"""Discovery of horizons in the reflector map, without a site."""
