"""The adapter to the CCSD(T) of PySCF."""
