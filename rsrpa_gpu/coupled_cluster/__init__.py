"""CCSD(T) on the CPU: ours by symmetry blocks for closed shells, and that of PySCF for open ones."""
