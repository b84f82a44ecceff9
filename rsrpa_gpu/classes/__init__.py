"""The PySCF-style objects."""
