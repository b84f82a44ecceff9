"""What turning a correlation energy's densities into a gradient takes, from the sizes alone."""

#: The root, dE/dM with a temporary, and the three derivatives of M.
_METRICS = 6
#: The work of a gradient, beyond that of its energy and in units of it.
WORK_SHARE = 2


def lagrangian_bytes(functions: int, rank: int, fitting: int, excitations: int, with_exchange: bool) -> float:
    """The densities are held beside two sets of factors as squares, or one and its packed forms."""
    densities = excitations * (3 * rank + (excitations if with_exchange else 0))
    return 8 * (densities + 2 * rank * functions**2 + _METRICS * fitting**2)
