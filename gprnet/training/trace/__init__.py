"""Training the one-trace networks, of the `trace` and `classic` presets, on flat ground."""
