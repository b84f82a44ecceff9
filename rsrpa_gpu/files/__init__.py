"""Readers: a file per format, and one Geometry out of all."""
