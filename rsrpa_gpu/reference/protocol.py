"""What is used of a mean-field object. PySCF's and gpu4pyscf's classes both have it, with no common base."""

from collections.abc import Callable
from typing import IO, Any, Protocol, Self

from pyscf import gto

from ..backend.base import Array


class MeanField(Protocol):
    mol: gto.Mole
    verbose: int
    stdout: IO[str]
    max_memory: float
    chkfile: str | None
    conv_tol: float
    conv_tol_grad: float
    conv_check: bool
    check_convergence: Callable[[dict[str, Any]], bool] | None
    max_cycle: int
    converged: bool
    e_tot: float
    mo_coeff: Array
    mo_energy: Array
    mo_occ: Array

    def kernel(self, *guess: Array, **options: Array) -> float: ...

    def run(self, *guess: Array, **attributes: object) -> Self: ...

    def newton(self) -> "MeanField": ...

    def gen_response(self, **options: object) -> Callable[[Array], Array]: ...

    def make_rdm1(self) -> Array: ...

    def get_ovlp(self) -> Array: ...

    def get_hcore(self) -> Array: ...

    def get_veff(self, mol: gto.Mole, dm: Array) -> Array: ...

    def get_fock(self, h1e: Array, s1e: Array, vhf: Array, dm: Array) -> Array: ...

    def energy_tot(self, dm: Array = None, h1e: Array = None, vhf: Array = None) -> float: ...

    def energy_nuc(self) -> float: ...


class RangeCoefficients(Protocol):
    def rsh_and_hybrid_coeff(self, xc_code: str, spin: int) -> tuple[float, float, float]: ...


class Grid(Protocol):
    level: int


class KohnSham(MeanField, Protocol):
    grids: Grid
    xc: str
    _numint: RangeCoefficients
