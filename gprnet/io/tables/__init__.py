"""Readers for users' tables of tracks, boreholes and picks, which recognize common headings."""
