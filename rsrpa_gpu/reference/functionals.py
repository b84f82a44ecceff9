"""The functionals, as libxc spells them and as they must be evaluated.

A double hybrid keeps the part λ of the short range for its orbitals. Of the exchange x and the correlation c, it has

    (1 - λ) x(μ) + c(μ) - λ² c(μ√λ)

PySCF and gpu4pyscf see it as the RSH of the same μ. Its NumInt knows λ, and so changes the functional and the exchange.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf.dft import libxc

from ..backend.base import Array
from ..errors import InputError
from ..methods.interactions import Interaction
from ..methods.references import Functional
from ..settings import MU_RANGE
from .protocol import KohnSham

_CORRELATION = "GGA_C_PBE_ERF_GWS"
_EXCHANGE = {"srPBE": "GGA_X_PBE_ERF_GWS", "srLDA": "LDA_X_ERF"}
#: The least part of the density that a spin keeps. libxc gives NaN for a dense, fully polarised gas.
_MINORITY_FLOOR = 1e-13


def _plain(number: float) -> str:
    """PySCF's parser would split an exponent such as 1e-05 at its sign."""
    return np.format_float_positional(number, trim="0")


def xc_code(functional: Functional) -> str:
    """Return PySCF's name of it. A short-range one is complete only with `ShortRangeEvaluation`."""
    if functional.mu is None:
        return f"{functional.name},{functional.name}"
    return f"LR_HF({_plain(functional.mu)})+{_EXCHANGE[functional.name]},{_CORRELATION}"


@dataclass(frozen=True)
class Term:
    """The weights of the short-range exchange and correlation at one mu."""

    mu: float
    exchange: float = 1.0
    correlation: float = 1.0

    def code(self, local: bool) -> str:
        exchange = f"{_plain(self.exchange)}*{_EXCHANGE['srLDA' if local else 'srPBE']}"
        return f"LR_HF({_plain(self.mu)})+{exchange},{_plain(self.correlation)}*{_CORRELATION}"


def summed_terms(evaluate: Callable[[Term], Sequence[Array]], mu: float, short_range: float) -> list[Array]:
    """Return the energy per electron and its derivatives, from those of each term."""
    values = evaluate(Term(mu, exchange=1 - short_range))
    if not short_range:
        return list(values)
    scaled = evaluate(Term(max(mu * short_range**0.5, MU_RANGE[0]), exchange=0.0, correlation=-(short_range**2)))
    return [None if first is None else first + second for first, second in zip(values, scaled)]


class ShortRangeEvaluation:
    """A mixin for the NumInt of PySCF or gpu4pyscf.

    Short-range LDA correlation is taken as the short-range PBE one at zero gradient: libxc's
    LDA_C_PW_ERF ignores mu, and LDA_C_PW - LDA_C_PMGB06 differs from it under spin polarisation.
    """

    #: A double hybrid's λ.
    short_range = 0.0

    def eval_xc_eff(self, xc_code: str, rho: Array, *args: Any, **kwargs: Any) -> Any:
        evaluate = super().eval_xc_eff  # type: ignore[misc]
        if _CORRELATION not in xc_code.upper():
            return evaluate(xc_code, rho, *args, **kwargs)
        local = _EXCHANGE["srLDA"] in xc_code.upper()
        rho = rho.copy() if hasattr(rho, "copy") else np.array(rho)
        if local:
            rho[..., 1:4, :] = 0
        if rho.ndim == 3:
            floor = _MINORITY_FLOOR * (rho[0, 0] + rho[1, 0])
            rho[:, 0] += (floor - rho[:, 0]).clip(0, None)
        if self.short_range:
            mu = libxc.rsh_coeff(xc_code)[0]
            values = summed_terms(lambda term: evaluate(term.code(local), rho, *args, **kwargs), mu, self.short_range)
        else:  # the user may have changed the code
            values = evaluate(xc_code, rho, *args, **kwargs)
        if local:
            for order, derivative in enumerate(values[1:], start=1):
                for axis in range(order if derivative is not None else 0):
                    gradient_axis = 2 * axis + 1 if rho.ndim == 3 else axis
                    derivative.swapaxes(0, gradient_axis)[1:4] = 0
        return values


def interaction_of(mf: object, omega: float | None) -> Interaction:
    """Return the interaction that is meant when PySCF asks an object for J or K with an omega."""
    return Interaction.of_omega(omega, getattr(getattr(mf, "_numint", None), "short_range", 0.0))


def range_parameter(mf: KohnSham) -> float:
    """Return mu if a Kohn-Sham object is long-range HF plus a known short-range functional, else 0."""
    mu, long_range, short_range = mf._numint.rsh_and_hybrid_coeff(mf.xc, spin=mf.mol.spin)
    if mu <= 0 or abs(long_range - 1) > 1e-12 or abs(short_range) > 1e-12:
        return 0.0
    terms = _terms(mf.xc)
    for exchange in _EXCHANGE.values():
        for correlation in (_CORRELATION, "LDA_C_PW_ERF", "LDA_C_PW-LDA_C_PMGB06"):
            if terms == _terms(f"{exchange},{correlation}"):
                if correlation == "LDA_C_PW_ERF" and mu != 0.5:
                    raise InputError(
                        f"libxc's LDA_C_PW_ERF stays at mu = 0.5 while this reference has mu = {mu}. "
                        "Make the reference with RSH(mol, mu, xc='srLDA')."
                    )
                return float(mu)
    return 0.0


def spin_polarisation_fault(mf: KohnSham) -> list[str]:
    """Return a note if the functional is wrong for an open shell."""
    if not _terms(",LDA_C_PMGB06").keys() & _terms(mf.xc).keys():
        return []
    return [
        "libxc's LDA_C_PW - LDA_C_PMGB06 is off under spin polarisation, by 6 mEh for triplet SiH2. "
        "Make the reference with RSH(mol, mu, xc='srLDA')."
    ]


def _terms(code: str) -> dict[int, float]:
    return {int(number): float(weight) for number, weight in libxc.parse_xc(code)[1]}
