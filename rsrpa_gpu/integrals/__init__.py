"""Two-electron integrals, fitted or exact, and their transformation to orbitals."""
