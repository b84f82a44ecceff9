"""The mean-field references: RSH, Hartree-Fock and PBE."""
