"""The plain formula for X in a truncated space."""

import numpy as np


def kept_exchange(virtuals, factors):
    """From each local orbital's natural `virtuals` [a, α], and V [i, a, p]."""
    orbitals = list(zip(virtuals, factors))
    return np.block([[(u_i.T @ v_j) @ (u_j.T @ v_i).T for u_j, v_j in orbitals] for u_i, v_i in orbitals])
