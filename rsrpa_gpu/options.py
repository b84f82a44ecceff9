"""The keywords that the functions and classes take. `Settings` checks their values."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypedDict

from .basis_choice import BasisChoice
from .errors import InputError


class _SharedOptions(TypedDict, total=False):
    precision: str
    integrals: str
    auxbasis: BasisChoice | None
    symmetry: bool
    max_memory: float | None
    device_memory: float | None
    verbose: int


class ScfOptions(_SharedOptions, total=False):
    grid_level: int


class SolverOptions(_SharedOptions, total=False):
    quadrature: int
    tol: float
    truncate: str | float | None


class ModelOptions(SolverOptions, total=False):
    frozen: str | int
    solver: str
    device: str


class CrystalOptions(ScfOptions, ModelOptions, total=False):
    #: Another name for `methods`.
    method: str | Sequence[str]
    mu: float | None
    lambda_: float | None
    xc: str


class PocketOptions(CrystalOptions, total=False):
    #: A file, rows of a charge and its position in angstrom, or the charges and the positions as a pair.
    point_charges: Any
    solvent: str | None


class InteractionOptions(PocketOptions, total=False):
    leave_out: bool
    charge: int | None
    spin: int | None
    unit: str | None
    part: str | None
    join: str | None
    fragment_charges: Sequence[int] | None
    fragment_spins: Sequence[int] | None


class Options(InteractionOptions, total=False):
    fragments: str | Sequence[Sequence[int]] | None


def only(options: Mapping[str, object], allowed: Collection[str], owner: str) -> dict[str, object]:
    for name in options.keys() - allowed:
        raise InputError(f"{owner} has no setting {name!r}. It takes: {', '.join(allowed)}.")
    return dict(options)
