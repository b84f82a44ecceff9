"""The CIF of a small molecule or of its crystal: what the items of a block mean."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS
from ..units import BOHR_IN_ANGSTROM
from .atom_names import Readings, readings
from .cif_items import Items, blocks_with_atoms
from .cif_symmetry import Symmetry
from .pdb import mmcif_models
from .statements import unknown_note
from .structure import Site, Structure, cell_vectors

_FARTHEST = 1e3
#: The items in which PLATON and Olex2 report solvent that they have taken out of the model.
_MASKS = ("_platon_squeeze_void_volume", "_smtbx_masks_void_volume")
_PARAMETERS = [f"_cell_length_{axis}" for axis in "abc"] + [f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")]
_TRANSFORMATIONS = (
    ("_atom_sites_{}_tran_matrix_{}{}", "_atom_sites_{}_tran_vector_{}"),
    ("_atom_sites_{}_transf_matrix_{}{}", "_atom_sites_{}_transf_vector_{}"),
    ("_atom_sites_{}_transf_matrix[{}][{}]", "_atom_sites_{}_transf_vector[{}]"),
)
#: The part of the longest vector's square by which a matrix may differ from the cell's lengths and angles.
_MATRIX_TOLERANCE = 2e-3


def _transformation(items: Items, kind: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the matrix and the vector that lead to the coordinates of this `kind`, if they are given."""
    for matrix_name, vector_name in _TRANSFORMATIONS:
        if items.has(matrix_name.format(kind, 1, 1)):
            matrix = [[items.number(matrix_name.format(kind, i, j)) for j in "123"] for i in "123"]
            shift = [items.numbers(vector_name.format(kind, i), default=0.0, length=1)[0] for i in "123"]
            return np.array(matrix), np.array(shift)
    return None


def _cartesian_frame(items: Items, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell's vectors and its origin in the frame of Cartesian sites, in angstrom."""
    if to_cartesian := _transformation(items, "cartn"):
        own, origin = to_cartesian[0].T, to_cartesian[1]
    elif to_fractions := _transformation(items, "fract"):
        own = np.linalg.pinv(to_fractions[0]).T
        origin = -to_fractions[1] @ own
    else:
        axes = items.text("_atom_sites_cartn_transform_axes") or "a along x"
        is_orthogonal = np.allclose(vectors, np.diag(vectors.diagonal()), atol=1e-6)
        if not is_orthogonal and not re.search(r"(?i)\ba\b(?!\*)[^;,]*\bx\b", axes):
            raise InputError(f"its axes are {axes[:60]!r}, but it gives no matrix. Add _atom_sites_Cartn_tran_matrix.")
        return vectors, np.zeros(3)
    metric = vectors @ vectors.T
    if np.abs(own @ own.T - metric).max() > _MATRIX_TOLERANCE * metric.max():
        raise InputError("the matrix of its Cartesian axes does not fit its cell. Correct it.")
    return own, origin


def _coordinates(items: Items) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the sites' positions and the cell's vectors, in angstrom."""
    kind = "fract" if items.has("_atom_site_fract_x") else "cartn"
    columns = [items.numbers(f"_atom_site_{kind}_{axis}") for axis in "xyz"]
    if len(set(map(len, columns))) > 1 or np.abs(columns).max() > _FARTHEST:
        raise InputError(f"its coordinates are not in one loop, or lie beyond {_FARTHEST:g}. Correct them.")
    rows = np.transpose(columns)
    if kind == "cartn" and not items.has(*_PARAMETERS):
        return rows, None
    vectors = cell_vectors([items.number(name) for name in _PARAMETERS])
    if kind == "fract":
        return rows @ vectors, vectors
    vectors, origin = _cartesian_frame(items, vectors)
    return rows - origin, vectors


def _stated_formula(items: Items) -> dict[str, float]:
    formula: dict[str, float] = defaultdict(float)
    for element, count in re.findall(r"([A-Z][a-z]?)([0-9]*\.?[0-9]+)?", items.text("_chemical_formula_sum") or ""):
        formula["H" if element == "D" else element] += float(count or 1)
    return dict(formula)


def _readings(kind: str | None, label: str, formula: dict[str, float]) -> Readings:
    """A type such as Cl1- or CL is believed, unless it is as open as a label and the formula lacks its element."""
    symbol = re.match(r"[A-Za-z]*", kind or "")[0].capitalize()  # type: ignore[index]
    if ATOMIC_NUMBERS.get(symbol) and (not formula or symbol in formula):
        return (symbol,)
    return readings(kind or label, formula=formula)


def _incomplete(items: Items) -> str:
    if items.has(*_MASKS):
        return "solvent with disorder has been masked out of it. Give a structure that has all molecules."
    if any(items.numbers("_atom_site_attached_hydrogens", default=0.0)):
        return "it has missing hydrogens, which it counts but does not place. Add their positions."
    return ""


def _sites(items: Items, positions: np.ndarray, formula: dict[str, float]) -> tuple[list[Site], list[str]]:
    """Return the sites, and notes on those that are no atoms."""
    if len(set(items.texts("_atom_site_disorder_group")) - {"0"}) > 1:
        raise InputError("its sites belong to several groups of disorder. Keep those of one.")
    columns = (items.column(f"_atom_site_{name}", len(positions)) for name in ("type_symbol", "label", "calc_flag"))
    occupancies = items.numbers("_atom_site_occupancy", default=1.0, length=len(positions))
    sites, notes = [], []
    for position, occupancy, kind, label, flag in zip(positions, occupancies, *columns):
        name = (label or kind or "")[:20]
        if flag == "dum" or occupancy == 0:
            notes.append(f"The {'dummy' if flag == 'dum' else 'empty'} site {name} is left out.")
        else:
            sites.append(Site(name, _readings(kind, name, formula), position / BOHR_IN_ANGSTROM, occupancy))
    return sites, notes


def _unused(items: Items) -> list[str]:
    """Return a note on the items that may speak of charges or spins."""
    names = [name for name in items.names if re.search(r"_atom_\w*(charge|oxidation|moment)", name)]
    return unknown_note((None, name) for name in names if set(items.texts(name)) - {"0"})


def _structure(items: Items) -> Structure:
    positions, vectors = _coordinates(items)
    formula = _stated_formula(items)
    sites, notes = _sites(items, positions, formula)
    angles = (90.0, 90.0) if vectors is None else (items.number(_PARAMETERS[3]), items.number(_PARAMETERS[5]))
    return Structure(
        sites,
        None if vectors is None else vectors / BOHR_IN_ANGSTROM,
        Symmetry.of(items, angles),
        formula,
        formula_units=sum(items.numbers("_cell_formula_units_z", default=0.0)[:1]),
        notes=(*notes, *_unused(items)),
        incomplete=_incomplete(items),
    )


def cif_structures(text: str) -> dict[str, Callable[[], Structure]]:
    """Return a reader of each structure, by the name of its block."""
    found: dict[str, Callable[[], Structure]] = {}
    for name, items in blocks_with_atoms(text).items():
        if not items.has("_atom_site_label_comp_id", "_atom_site_auth_comp_id"):
            found[name] = partial(_structure, items)
        else:
            models = mmcif_models(items)
            found |= {name if len(models) == 1 else f"{name}/{k}": model for k, model in enumerate(models, start=1)}
    return found
