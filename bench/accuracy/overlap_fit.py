"""Fit the overlap correction's three parameters, by the least mean absolute error on its training set.

    python -m bench accuracy.overlap_fit DIRECTORY

dimer_sets.py has the directory's layout and the training set. The plain interactions and their references are kept in
bench/store. The correction is linear in its two weights, so only its saturation is scanned. Each
`Dimer.group` counts alike, or the few aromatic complexes would have no say.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from bench import report
from bench.accuracy.dimer_sets import BASIS, Dimer, training_set
from bench.common import CORRECTED, SO2, STORE, save
from rsrpa_gpu.dispatch import Dispatcher
from rsrpa_gpu.methods import METHODS, Method
from rsrpa_gpu.methods.corrections import OC, OverlapCorrection
from rsrpa_gpu.studies.campaign import Campaign
from rsrpa_gpu.studies.level import Level
from rsrpa_gpu.studies.sums import counterpoise
from rsrpa_gpu.units import PER_HARTREE

SATURATIONS = 0.015, 0.02, 0.025, 0.03, 0.04, 0.05
_FOLDS, _DIGITS = 5, 3


def _interactions(dimer: Dimer) -> np.ndarray:
    """Return the plain one, and then for each saturation what a unit of either weight adds, in kcal/mol."""
    plain = METHODS[SO2.lower()]
    units = (OverlapCorrection(*weights, n0) for n0 in SATURATIONS for weights in ((1, 0), (0, 1)))
    methods = [plain, *(Method(f"unit {k}", plain.reference, None, (unit,)) for k, unit in enumerate(units))]
    level = Level(tuple(methods), BASIS, {"precision": "light", "device": "cpu"})
    interaction = counterpoise(level.series(dimer.path, counterpoise=True))
    campaign = Campaign(Dispatcher(STORE))
    campaign.compute([interaction])
    first, *others = (campaign.value(interaction, method.name) for method in methods)
    return PER_HARTREE["kcal/mol"] * np.array([first.energy, *(value.corrections["OC"] for value in others)])


def _least_absolute(terms: np.ndarray, wanted: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the weights of the `terms` [dimer, 2], by a linear program in which each error is a difference of two."""
    count, identity = len(wanted), np.eye(len(wanted))
    costs, bounds = np.r_[0, 0, shares, shares], [(None, None)] * 2 + [(0, None)] * (2 * count)
    return linprog(costs, A_eq=np.hstack([terms, identity, -identity]), b_eq=wanted, bounds=bounds).x[:2]


def _fit(terms: np.ndarray, wanted: np.ndarray, shares: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the best saturation's index and its weights. The `terms` are [saturation, dimer, 2]."""
    weights = [_least_absolute(own, wanted, shares) for own in terms]
    best = int(np.argmin([shares @ np.abs(own @ w - wanted) for own, w in zip(terms, weights)]))
    return best, np.array([float(f"{weight:.{_DIGITS}g}") for weight in weights[best]])


def _cross_validated(terms: np.ndarray, wanted: np.ndarray, shares: np.ndarray) -> float:
    errors = []
    for held in np.array_split(np.random.default_rng(0).permutation(len(wanted)), _FOLDS):
        best, weights = _fit(np.delete(terms, held, axis=1), np.delete(wanted, held), np.delete(shares, held))
        errors += list(terms[best, held] @ weights - wanted[held])
    return float(np.abs(errors).mean())


def main(directory: Path) -> None:
    dimers = training_set(directory)
    table = np.array([_interactions(dimer) for dimer in dimers])
    plain, terms = table[:, 0], table[:, 1:].reshape(len(dimers), -1, 2).swapaxes(0, 1)
    wanted = np.array([dimer.published["reference"] for dimer in dimers]) - plain
    sizes = Counter(dimer.group for dimer in dimers)
    shares = np.array([1 / sizes[dimer.group] for dimer in dimers])
    best, weights = _fit(terms, wanted, shares)
    found = OverlapCorrection(*weights.tolist(), SATURATIONS[best])
    print(found, "is the one in use" if found == OC else f"differs from {OC}")
    sets: dict[str, dict[str, dict[str, float]]] = {}
    for dimer, own, added in zip(dimers, plain, terms[best] @ weights):
        values = {SO2: own, CORRECTED: own + added, **dimer.published}
        sets.setdefault(dimer.group, {})[dimer.name] = {name: round(value, 4) for name, value in values.items()}
    save("accuracy/overlap_fit", {"sets": sets, "cross_validated": _cross_validated(terms, wanted, shares)})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
    report.update("accuracy/overlap_fit")
