"""Correlation models. They see arrays and a backend, never a molecule."""
