"""Counterpoise curves of two atoms, or of two rigid fragments along the line between their centres of mass."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..results.curve import Constants, CurvePoint, CurveResult, curve_of
from .campaign import ByMethod, Campaign, Rehearsal
from .constants import add_dispersion, well_constants
from .decomposition import decomposed, terms_of
from .forecast import Workload
from .level import Level, Methods
from .sampling import FIRST_STEPS, wanted_steps
from .scan import Scan, as_source
from .study import StorePath, Study
from .sums import Sum, Value, counterpoise

DISPERSION_DISTANCES = (30.0, 35.0, 40.0, 45.0, 50.0, 55.0, 60.0)
#: The points that a curve with one well takes, if they are chosen as it takes shape.
_USUAL_POINTS = 11
#: The values at each distance.
_Values = dict[float, ByMethod[Value]]


def _checked_distances(distances: Sequence[float]) -> list[float]:
    try:
        values = sorted({float(distance) for distance in distances})
    except (TypeError, ValueError):
        values = []
    if not values or not all(0 < value < 1e4 for value in values):
        raise InputError("distances must be positive numbers, below the limit of 10000 bohr.")
    return values


class CurveStudy(Study):
    def __init__(
        self, source: Source | Sequence[str], level: Level, distances: Sequence[float] | None, c6: bool, decompose: bool
    ) -> None:
        self.level = level
        series = level.series(as_source(source, level.basis), counterpoise=True)
        self._scan = Scan(decomposed(series) if decompose else series)
        self._distances = None if distances is None else _checked_distances(distances)
        self._without_c6 = self._scan.dispersion_obstacle() or (None if c6 else "it was not asked for")

    def _near(self, distances: Sequence[float]) -> dict[float, Sum]:
        return {r: counterpoise(self._scan.at(r)) for r in distances}

    def _far(self, names: Sequence[str]) -> dict[float, Sum]:
        """Return the points for C6. They have the whole space, since a truncation's noise of 1e-9 Eh would drown it."""
        job = self._scan.series.job
        methods = tuple(method for method in job.methods if method.model and method.name in names)
        if self._without_c6 or not methods:
            return {}
        changes = {"methods": methods, "settings": replace(job.settings, truncate=None), "decompose": False}
        return {r: counterpoise(self._scan.at(r).changed(**changes)) for r in DISPERSION_DISTANCES}

    def _sampled(self, campaign: Campaign) -> _Values:
        """Add points, round by round, until every method that still works has those it needs."""
        if self._distances:
            return _evaluated(campaign, self._near(self._distances))
        done: dict[int, ByMethod[Value]] = {}
        pending = set(FIRST_STEPS)
        while steps := sorted(pending):
            done |= zip(steps, _evaluated(campaign, self._near(list(map(self._scan.distance, steps)))).values())
            pending = set()
            for name in self._scan.series.names:
                known = {step: values[name].energy for step, values in done.items() if name in values}
                if len(known) >= 3:
                    pending |= wanted_steps(known) - done.keys()
        return {self._scan.distance(step): done[step] for step in sorted(done)}

    def workload(self, rehearsal: Rehearsal) -> Workload:
        far = list(self._far(self._scan.series.names).values())
        if distances := self._distances or rehearsal.through(self._sampled):
            return Workload([*self._near(list(distances)).values(), *far])
        typical = self._scan.at(self._scan.distance(0))
        return Workload(far, [(typical, _USUAL_POINTS)], ", if the curve takes the usual number of points")

    def _constants(self, name: str, points: Sequence[CurvePoint], tail: Sequence[CurvePoint]) -> Constants:
        masses, job = self._scan.masses, self._scan.series.job
        reduced_mass = None if job.atom_distance is None else float(np.prod(masses) / sum(masses))
        constants = well_constants(*curve_of(points, name), reduced_mass)
        distances, energies = curve_of(tail, name)
        if len(distances) == len(DISPERSION_DISTANCES):
            add_dispersion(constants, distances, energies)
        elif self._without_c6:
            constants.reasons["c6"] = self._without_c6
        else:
            constants.reasons["c6"] = (
                "a distant point failed" if job.method(name).model else "this method has no dispersion"
            )
        return constants

    def _point(self, campaign: Campaign, r: float, values: ByMethod[Value]) -> CurvePoint:
        corrections = {name: value.corrections for name, value in values.items() if value.corrections}
        split = values if self._scan.series.job.decompose else {}
        terms = {name: terms_of(campaign, self._scan.at(r), name, value) for name, value in split.items()}
        return CurvePoint(r, {name: value.energy for name, value in values.items()}, corrections, terms)

    def run(self, campaign: Campaign) -> CurveResult:
        near = self._sampled(campaign)
        names = [name for name in self._scan.series.names if any(name in values for values in near.values())]
        far = _evaluated(campaign, self._far(names))
        points = tuple(self._point(campaign, r, values) for r, values in near.items())
        # A fitted Coulomb energy leaves a spurious tail, and that of the reference is zero for these atoms.
        tail = tuple(
            CurvePoint(r, {name: one.correlation for name, one in values.items()}) for r, values in far.items()
        )
        return CurveResult(
            properties={name: self._constants(name, points, tail) for name in names},
            points=points,
            c6_points=tail,
            masses=self._scan.masses,
            **campaign.fields(self._scan.series, _errors(near | far)),
        )


def _evaluated(campaign: Campaign, sums: dict[float, Sum]) -> _Values:
    campaign.compute(sums.values())
    return {r: ByMethod(one.geometries[0].names, partial(campaign.value, one)) for r, one in sums.items()}


def _errors(values: _Values) -> dict[str, RsrpaError]:
    """Return each method's first error, with all the distances at which it has failed."""
    errors = {}
    for name in dict.fromkeys(name for own in values.values() for name in own.errors):
        failed = [r for r, own in values.items() if name in own.errors]
        first = values[failed[0]].errors[name]
        errors[name] = type(first)(f"At {', '.join(f'{r:g}' for r in failed)} bohr: {first}")
    return errors


def curve(
    source: Source | Sequence[str],
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    distances: Sequence[float] | None = None,
    c6: bool = True,
    decompose: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> CurveResult:
    """Return a counterpoise curve and its constants.

    `source` is a pair of elements such as ("Ar", "Kr"), or anything that `interaction` takes that has two
    fragments. `distances` are in bohr, and by default are chosen as the curve takes shape.
    """
    study = CurveStudy(source, Level.of(methods, basis, options), distances, c6, decompose)
    return study.answer(store, executor, dry_run)
