"""Geometries, basis sets, fragments, frozen cores and symmetry."""
