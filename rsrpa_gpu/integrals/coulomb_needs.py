"""What each kind of Coulomb part takes, for one pair of basis functions."""

from dataclasses import dataclass

from pyscf import gto

from ..runtime.stages import INTEGRAL, NO_WORK, READ, Work
from ..system.shells import shell_subset
from .coulomb import charged_functions
from .parts import CoulombKind
from .rough_set import rough_shells

#: For each fitting function, both passes of gpu4pyscf's engine. This has not been measured.
_ENGINE = Work(0.4 * INTEGRAL)


@dataclass(frozen=True)
class CoulombNeeds:
    #: The bytes that every cycle reads.
    stored: float = 0.0
    #: The bytes that an exact J makes again in each of its two passes, unless scratch has them.
    remade: float = 0.0
    #: The work of building it, of the J of one cycle, and of the exact J of one SCF if that is another.
    making: Work = NO_WORK
    cycle: Work = NO_WORK
    exact: Work = NO_WORK


def _direct(functions: int, rough: int, double: int, making: Work) -> CoulombNeeds:
    """The rough J has `rough` functions, `double` of them in float64. Scratch has the costlier half of all."""
    return CoulombNeeds(
        stored=4 * (rough + double),
        remade=8 * functions,
        making=making,
        cycle=Work(other=READ * rough),
        exact=Work(INTEGRAL * functions),
    )


def coulomb_needs(kind: CoulombKind, mol: gto.Mole, auxmol: gto.Mole) -> CoulombNeeds:
    functions = int(auxmol.nao)
    if kind == "stored":
        return CoulombNeeds(stored=8 * functions, making=Work(INTEGRAL * functions), cycle=Work(other=READ * functions))
    if kind == "rounded":
        return _direct(functions, functions, charged_functions(auxmol), Work(INTEGRAL * functions))
    if kind == "engine":
        return CoulombNeeds(cycle=functions * _ENGINE)
    shells, monopoles = rough_shells(mol, auxmol)
    rough = int(shell_subset(auxmol, shells).nao_nr())
    if kind == "subset":
        return _direct(functions, rough, monopoles, Work(rough * (INTEGRAL + rough)))
    return CoulombNeeds(cycle=rough * _ENGINE, exact=functions * _ENGINE)
