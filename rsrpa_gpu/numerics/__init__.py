"""Numerical tools that know no chemistry."""
