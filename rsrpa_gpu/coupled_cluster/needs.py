"""What CCSD(T) takes, from its sizes alone."""

from ..runtime.stages import READ, Work
from ..units import MEGABYTE

_ITERATIONS = 12


def required_bytes(occupied: int, virtual: int, rank: int, unrestricted: bool) -> float:
    """Return the memory without any stored ladder integrals: for amplitudes, the ovvv block and the factors."""
    amplitudes, orbitals = (occupied * virtual) ** 2, occupied + virtual
    factors = rank * orbitals * (2.5 * orbitals + 8 * occupied)
    if unrestricted:
        return 24 * (40 * amplitudes + 3 * occupied * virtual**3 + factors) + 200 * MEGABYTE
    doubles = 28 * amplitudes + 7 * (occupied * orbitals) ** 2
    return 8 * (doubles + occupied * virtual**2 * orbitals + factors) + 200 * MEGABYTE


def required_work(occupied: int, virtual: int, rank: int, order: int, unrestricted: bool) -> Work:
    """`order` is that of the point group. An open shell has several spin cases, and uses it in the ladder alone."""
    size = occupied + virtual
    ladder = size**4 / order * (rank / order / 4 + _ITERATIONS * (READ / 2 + occupied**2 / order))
    rings = occupied**2 * size**2 * (50 * READ + 2 * size + (8 * occupied * virtual + 4 * rank) / order**2)
    triples = occupied**3 * virtual**3 / order * (3 * virtual / order + 1.5 * READ)
    if unrestricted:
        return Work(4 * (ladder + order**2 * triples + _ITERATIONS * rings))
    return Work(ladder + triples + _ITERATIONS * rings)
