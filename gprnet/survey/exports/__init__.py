"""Exports of a mapped survey: figures, and GIS, DXF and KMZ files."""
