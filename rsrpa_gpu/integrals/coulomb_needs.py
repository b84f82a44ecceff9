"""What each kind of Coulomb part takes, for one pair of basis functions."""

from dataclasses import dataclass

from ..runtime.stages import INTEGRAL, NO_WORK, READ, Work
from .parts import Parts

#: For each fitting function, both passes of gpu4pyscf's engine. This has not been measured.
_ENGINE = Work(0.4 * INTEGRAL)


@dataclass(frozen=True)
class CoulombNeeds:
    #: The bytes of its integrals, if it keeps any.
    stored: float = 0.0
    #: The work of making those, and of one J from them.
    making: Work = NO_WORK
    use: Work = NO_WORK


def coulomb_needs(parts: Parts, functions: int) -> CoulombNeeds:
    if parts.coulomb == "engine":
        return CoulombNeeds(use=functions * _ENGINE)
    return CoulombNeeds(8 * functions, Work(INTEGRAL * functions), Work(other=READ * functions))
