"""A copy of a user's mean-field object that builds the same Fock matrix, quickly and without changing theirs."""

import copy
from typing import Any, TypeVar, cast

import numpy as np
from pyscf import df, dft

from ..integrals.base import Integrals
from ..integrals.fitted import FittedIntegrals
from ..methods.interactions import COULOMB
from .cpu import same_functions
from .numint import OwnQuadrature
from .protocol import MeanField

#: Members that building a Fock matrix fills in or changes.
_WRITTEN_TO = ("scf_summary", "grids", "nlcgrids", "with_df", "with_solvent", "_numint", "_opt")
Copied = TypeVar("Copied")


def _shallow(original: Copied) -> Copied:
    """PySCF's own `copy` keeps the stored integrals, which that of the standard library would drop."""
    return original.copy() if hasattr(original, "copy") else copy.copy(original)


def _is_stock(member: object, kind: type) -> bool:
    """Say whether an object is of PySCF's own class, with none of its methods replaced."""
    return type(member) is kind and not any(callable(getattr(kind, name, None)) for name in vars(member))


def _share_fit(fit: df.DF, integrals: FittedIntegrals) -> None:
    """Let a fit that has no tensor of its own take J from ours, if the fitting functions are the same."""
    if fit._cderi is not None or not integrals.parts.shares_coulomb or not same_functions(fit.mol, integrals.mol):
        return
    if not same_functions(fit.auxmol or df.make_auxmol(fit.mol, fit.auxbasis), integrals.auxmol(COULOMB)):
        return
    plain = fit.get_jk

    def get_jk(
        dm: np.ndarray, hermi: int = 1, with_j: bool = True, with_k: bool = True, *rest: Any, **named: Any
    ) -> Any:
        if with_k or named.get("omega") or any(rest[1:]):
            return plain(dm, hermi, with_j, with_k, *rest, **named)
        return integrals.coulomb(np.reshape(dm, (-1, *np.shape(dm)[-2:]))).reshape(np.shape(dm)), None

    fit.get_jk = get_jk


def quick_twin(mf: MeanField, integrals: Integrals | None = None) -> MeanField:
    """Return the copy. It has the object's own grid and functional, and may use the correlation step's `integrals`."""
    twin: Any = _shallow(mf)
    for name in _WRITTEN_TO:
        if getattr(mf, name, None) is not None:
            setattr(twin, name, _shallow(getattr(mf, name)))
    twin.verbose = 0
    if _is_stock(getattr(twin, "_numint", None), dft.numint.NumInt):
        twin._numint = twin._numint.view(OwnQuadrature)
        twin._numint.keeps_values = False
    if _is_stock(getattr(twin, "with_df", None), df.DF) and isinstance(integrals, FittedIntegrals):
        _share_fit(twin.with_df, integrals)
    return cast(MeanField, twin)
