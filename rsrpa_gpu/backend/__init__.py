"""Array backends: one interface, on NumPy and on CuPy."""
