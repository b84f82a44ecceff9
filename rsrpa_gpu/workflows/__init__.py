"""Whole calculations: energies, interactions, curves and sets."""
