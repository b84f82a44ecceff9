"""A file for each correlation model, which tells its memory and its work, and calls its solvers."""
