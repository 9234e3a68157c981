"""The Python interface to a checkpoint: profiles, streams and scores."""
