"""Helpers shared by the tests of several folders and by some benchmarks."""
