"""The ranking of several forms of one compound."""

import math
from collections.abc import Sequence
from typing import Any

from ..lattice.clusters import SAME_SHAPE
from ..results.crystal import CrystalResult, RankingResult
from ..results.tables import shared_notes
from .expansion import Expansion

_MORE_BODIES = "three_and_more_bodies"


def _uncertainty(first: dict[str, float], second: dict[str, float]) -> float:
    """Return that of a difference, from what two forms leave out. The higher orders have a sign, and partly cancel."""
    either_way = (value for own in (first, second) for key, value in own.items() if key != _MORE_BODIES)
    return math.hypot(*either_way, first.get(_MORE_BODIES, 0.0) - second.get(_MORE_BODIES, 0.0))


def shapes_differ(expansions: Sequence[Expansion]) -> bool:
    first, *others = ([monomer.shape for monomer in expansion.monomers] for expansion in expansions)
    shapes = (shape for own in others for shape in own)
    return any(all(shape.rotation_onto(known, SAME_SHAPE) is None for known in first) for shape in shapes)


def ranked(results: Sequence[CrystalResult], fields: dict[str, Any], notes: Sequence[str]) -> RankingResult:
    """The `fields` are those of the whole campaign, and the `notes` those that belong to no one form."""
    crystals = {result.system["name"]: result for result in results}
    errors = {method: type(e)(f"{name}: {e}") for name, one in crystals.items() for method, e in one.errors.items()}
    notes = [*shared_notes({name: result.notes for name, result in crystals.items()}), *notes]
    ranking, uncertainty = {}, {}
    for method in (method for method in fields["settings"]["methods"] if method not in errors):
        lowest, *others = sorted(crystals, key=lambda name: crystals[name][method])
        ranking[method], uncertainty[method] = {lowest: 0.0}, {lowest: 0.0}
        for name in others:
            gap = ranking[method][name] = crystals[name][method] - crystals[lowest][method]
            doubt = uncertainty[method][name] = _uncertainty(*(crystals[k].left_out[method] for k in (name, lowest)))
            if gap < doubt:
                notes.append(f"With {method}, {name} is above {lowest} by less than what the expansions leave out.")
    fields |= {"system": {"crystals": list(crystals)}, "notes": tuple(dict.fromkeys(notes)), "errors": errors}
    return RankingResult(crystals=crystals, ranking=ranking, uncertainty=uncertainty, **fields)
