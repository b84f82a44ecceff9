"""QCSchema molecules."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.data.elements import COMMON_ISOTOPE_MASSES

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, Centre, Geometry, labelled_centre
from .lines import Unit
from .named import stated_values, whole
from .statements import noting_unknown, words

_KNOWN = words(
    "symbols geometry real atom_labels masses mass_numbers atomic_numbers molecular_charge molecular_multiplicity "
    "fragments fragment_charges fragment_multiplicities schema_name schema_version validated name comment identifiers "
    "connectivity fix_com fix_orientation fix_symmetry provenance id"
)


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}.") from None


def _listed(molecule: Mapping[str, Any], key: str, default: list[Any]) -> list[Any]:
    """Return a field as a list. QCElemental's own dictionaries hold arrays."""
    return default if molecule.get(key) is None or not len(molecule[key]) else list(molecule[key])


def _centres(molecule: Mapping[str, Any]) -> list[Centre]:
    count = len(molecule["symbols"])
    positions = np.array(molecule["geometry"], dtype=float).reshape(count, 3).tolist()
    real, tags = _listed(molecule, "real", [True] * count), _listed(molecule, "atom_labels", [""] * count)
    masses = _listed(molecule, "masses", _listed(molecule, "mass_numbers", [None] * count))
    centres = []
    for symbol, xyz, is_real, tag, mass in zip(molecule["symbols"], positions, real, tags, masses, strict=True):
        centre = labelled_centre(str(symbol), tuple(xyz))
        if mass is not None and mass > 0 and abs(mass - COMMON_ISOTOPE_MASSES[ATOMIC_NUMBERS[centre.element]]) > 1e-3:
            centre = labelled_centre(str(symbol), tuple(xyz), None, float(mass))
        centres.append(replace(centre, ghost=centre.ghost or not is_real, label=f"{symbol}{tag}"))
    return centres


def _geometry(molecule: Mapping[str, Any]) -> Geometry:
    geometry = Unit("bohr", "the format").geometry(_centres(molecule))
    totals = {key: molecule.get(key) for key in ("molecular_charge", "molecular_multiplicity")}
    geometry = geometry.stating("the QCSchema molecule", *stated_values(totals, geometry))
    unknown = [key for key in molecule if key not in _KNOWN and key != "extras"] + list(molecule.get("extras") or ())
    geometry = noting_unknown(geometry, ((None, str(key)) for key in unknown))
    groups = [tuple(np.asarray(group).tolist()) for group in _listed(molecule, "fragments", [])]
    kept = [k for k, group in enumerate(groups) if any(not geometry.centres[index].ghost for index in group)]
    if len(kept) < 2:
        return geometry

    def per_fragment(key: str, offset: int) -> tuple[int, ...] | None:
        values = _listed(molecule, key, [])
        return tuple((whole({key: values[k]}, key) or 0) + offset for k in kept) if values else None

    return replace(
        geometry.with_origins(fragments="the QCSchema molecule"),
        fragments=tuple(groups[k] for k in kept),
        fragment_charges=per_fragment("fragment_charges", 0),
        fragment_spins=per_fragment("fragment_multiplicities", -1),
    )


def from_qcschema(data: Any) -> Geometry:
    """Read a molecule, or the molecule of an input or result, as a dictionary or one of QCElemental's models."""
    if hasattr(data, "schema_name"):  # on Pydantic 2 or 1
        data = json.loads(data.model_dump_json() if hasattr(data, "model_dump_json") else data.json())
    try:
        return _geometry(data.get("molecule", data))
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"it is not a QCSchema molecule with symbols and geometry ({type(error).__name__}: {error})."
        ) from None
