"""Errors of the approximations, and of the methods."""
