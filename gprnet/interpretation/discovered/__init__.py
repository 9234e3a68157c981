"""The stages that use the reflector map, for each line and then for the whole survey."""
