"""Counterpoise curves of two atoms, or of two rigid fragments along the line between their centres of mass."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Unpack

import numpy as np
from pyscf.data import elements, radii
from scipy.spatial.distance import cdist

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.guesses import Guesses
from ..engine.job import Job
from ..engine.records import Outcome
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..methods import DEFAULT_METHOD, Method
from ..options import Options
from ..system.geometry import ATOMIC_NUMBERS, DUMMY, Geometry, label_tag, labelled_centre, parse_label
from .constants import Constants, add_dispersion, well_constants
from .results import Corrections, Result, announce, common_fields, corrections_of
from .sampling import FIRST_STEPS, wanted_steps
from .single import Methods, StorePath, make_jobs

DISPERSION_DISTANCES = (30.0, 35.0, 40.0, 45.0, 50.0, 55.0, 60.0)
#: Each step of the lattice changes the closest contact by this part.
_STEP = 0.07
#: The points that a curve with one well takes, if they are chosen as it takes shape.
_USUAL_POINTS = 11
#: These are spelt like elements.
_DIATOMIC_MOLECULES = ("HF", "CO", "NO", "CN", "CS", "HS", "HO", "NH", "PO")


@dataclass(frozen=True)
class Point:
    r: float  # bohr
    interaction: dict[str, float]  # hartree, by method
    corrections: Corrections = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class CurveResult(Result):
    """`result[method]` is that method's `Constants`."""

    properties: dict[str, Constants]
    points: tuple[Point, ...]
    c6_points: tuple[Point, ...]  # the correlation part alone
    masses: tuple[float, ...]  # of the two fragments, in dalton

    def __getitem__(self, method: str) -> Constants:
        return self._pick(self.properties, method)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "properties": {name: asdict(constants) for name, constants in self.properties.items()},
            "points": list(map(asdict, self.points)),
            "c6_points": list(map(asdict, self.c6_points)),
            "masses": list(self.masses),
        }


class Scan:
    """Moves the second fragment of a job. A ghost moves by the share that its place between the two gives it."""

    def __init__(self, job: Job) -> None:
        if len(job.fragments) != 2:
            raise InputError(f"A curve needs two fragments, not {len(job.fragments)}. Name them with --fragments.")
        self.job, positions = job, job.whole.positions
        self.masses = tuple(float(part.masses.sum()) for part in job.fragments)
        first, second = (part.masses @ positions / mass for part, mass in zip(job.fragments, self.masses))
        self._separation = float(np.linalg.norm(second - first))
        if self._separation < 1e-3:
            raise InputError("The fragments share their centre of mass, so there is no axis to move them along.")
        self._axis = (second - first) / self._separation
        one, other = (part.real_atoms for part in job.fragments)
        to_one, to_other = (cdist(positions, positions[atoms]).min(axis=1) for atoms in (one, other))
        self._shares = to_one / (to_one + to_other)
        self._start, self._contact = self._separation, min(self._separation, float(to_one[other].min()))
        if job.atom_distance is not None:
            numbers = [min(ATOMIC_NUMBERS[job.whole.atoms[k].element], len(radii.VDW) - 1) for k in (*one, *other)]
            self._start = self._contact = float(radii.VDW[numbers].sum())

    def distance(self, step: int) -> float:
        return round(self._start + self._contact * ((1 + _STEP) ** step - 1), 3)

    def at(self, distance: float, methods: Sequence[Method]) -> Job:
        job = self.job.moved_to(
            self.job.whole.positions + np.outer(self._shares, self._axis) * (distance - self._separation)
        )
        return replace(job, methods=tuple(methods), label=f"{job.whole.formula} at {distance:g} bohr")

    def far(self, distance: float, methods: Sequence[Method]) -> Job:
        """Return a point for C6. It has the whole space, since a truncation's noise of 1e-9 Eh would drown it."""
        return replace(self.at(distance, methods), settings=replace(self.job.settings, truncate=None))

    def dispersion_obstacle(self) -> str | None:
        """Say why the long-range interaction is not the correlation energy's -C6/R⁶, if it is not."""
        job = self.job
        if job.atom_distance is None:
            return "it is defined for two atoms only"
        for part in job.fragments:
            shells = elements.CONFIGURATION[ATOMIC_NUMBERS[part.atoms[part.real_atoms[0]].element]]
            open_shells = [(count % (4 * k + 2), 2 * k + 1) for k, count in enumerate(shells)]
            if (
                part.charge
                or any(n not in (0, half) for n, half in open_shells)
                or part.spin != sum(n for n, _ in open_shells)
            ):
                return "it is computed for neutral atoms in S states only"
        first, second = (part.spin for part in job.fragments)
        if job.whole.spin not in (first + second, abs(first - second)):
            return "a determinant of this spin does not dissociate into these atoms"
        return None


def _is_formula(word: str, is_numbered: bool) -> bool:
    """Say whether a word is likelier a molecule than an atom. Atoms may be numbered, as He1 and He2 are."""
    if word.upper() in _DIATOMIC_MOLECULES:
        return word != word.capitalize()
    try:
        parse_label(word)
    except InputError:
        return bool(re.fullmatch(r"([A-Z][a-z]?[0-9]*){2,}", word))
    return bool(re.match(r"[0-9]", label_tag(word))) and not is_numbered


def _as_source(source: Source | Sequence[str], basis: BasisChoice | None) -> Source:
    """Turn a pair of element symbols into a geometry."""
    if not isinstance(source, tuple | list):
        return source
    if len(source) != 2:
        raise InputError(f"A curve is for two elements or one file, not for {len(source)} elements.")
    words = [str(word) for word in source]
    for word in words:
        has_own_basis = bool(re.search(rf"(?i)\b{re.escape(word)}'?[=:]", str(basis)))
        if _is_formula(word, has_own_basis or any(label_tag(one) == "1" for one in words)):
            element = f" For the element, write {word.capitalize()}." if word.upper() in _DIATOMIC_MOLECULES else ""
            raise InputError(
                f"{word[:20]} looks like a molecule, but a curve takes two elements. For molecules, give a geometry "
                f"file that holds both: rsrpa curve FILE.{element}"
            )
    if any(ghost or element == DUMMY for element, ghost in map(parse_label, words)):
        raise InputError("A curve needs two real atoms. For ghosts, give a file.")
    return Geometry(tuple(labelled_centre(word, (0.0, 0.0, z)) for word, z in zip(words, (0.0, 10.0))))


def _checked_distances(distances: Sequence[float]) -> list[float]:
    try:
        values = sorted({float(distance) for distance in distances})
    except (TypeError, ValueError):
        values = []
    if not values or not all(0 < value < 1e4 for value in values):
        raise InputError("distances must be positive numbers, below the limit of 10000 bohr.")
    return values


def prepare_scan(
    source: Source | Sequence[str], methods: Methods, basis: BasisChoice | None, options: Mapping[str, Any]
) -> Scan:
    jobs = make_jobs(_as_source(source, basis), methods, basis, options, counterpoise=True)
    if len(jobs) > 1:
        raise InputError("A curve takes one basis. Basis-set limits are for energies and interactions.")
    return Scan(jobs[0])


def typical_points(scan: Scan, distances: Sequence[float] | None, c6: bool) -> list[tuple[Job, int]]:
    """Return a job for the points of the well and one for those of C6, each with their number."""
    chosen = _checked_distances(distances) if distances else None
    near = scan.at(chosen[0] if chosen else scan.distance(0), scan.job.methods)
    points = [(near, len(chosen) if chosen else _USUAL_POINTS)]
    correlated = [method for method in scan.job.methods if method.model]
    if c6 and correlated and not scan.dispersion_obstacle():
        points.append((scan.far(DISPERSION_DISTANCES[0], correlated), len(DISPERSION_DISTANCES)))
    return points


def _sample(scan: Scan, dispatcher: Dispatcher, guesses: Guesses) -> dict[float, Outcome]:
    """Add points, round by round, until every method that still works has those it needs."""
    done: dict[int, Outcome] = {}
    pending = set(FIRST_STEPS)
    while pending:
        steps = sorted(pending)
        done |= zip(steps, dispatcher.run([scan.at(scan.distance(step), scan.job.methods) for step in steps], guesses))
        pending = set()
        for method in scan.job.methods:
            known = {step: o.records[method.name].interaction for step, o in done.items() if method.name in o.records}
            pending |= wanted_steps(known) - set(done) if len(known) >= 3 else set()
    return {scan.distance(step): done[step] for step in sorted(done)}


def run_scan(scan: Scan, distances: Sequence[float] | None, c6: bool, dispatcher: Dispatcher) -> CurveResult:
    job, guesses = scan.job, Guesses()
    if distances is None:
        near = _sample(scan, dispatcher, guesses)
    else:
        chosen = _checked_distances(distances)
        near = dict(zip(chosen, dispatcher.run([scan.at(r, job.methods) for r in chosen], guesses)))
    obstacle = scan.dispersion_obstacle() or (None if c6 else "it was not asked for")
    correlated = [
        m for m in job.methods if m.model and not obstacle and any(m.name in o.records for o in near.values())
    ]
    far = dict(
        zip(
            DISPERSION_DISTANCES,
            dispatcher.run([scan.far(r, correlated) for r in DISPERSION_DISTANCES if correlated], guesses),
        )
    )
    points = tuple(_point(r, job, outcome) for r, outcome in near.items())
    # A fitted Coulomb energy leaves a spurious tail, and that of the reference is zero for these atoms.
    c6_points = tuple(
        Point(r, {name: record.correlation_interaction for name, record in o.records.items()}) for r, o in far.items()
    )
    reduced_mass = None if job.atom_distance is None else float(np.prod(scan.masses) / sum(scan.masses))
    properties = {}
    for method in job.methods:
        if (values := curve_of(points, method.name))[0]:
            constants = properties[method.name] = well_constants(*values, reduced_mass)
            if len((tail := curve_of(c6_points, method.name))[0]) == len(DISPERSION_DISTANCES):
                add_dispersion(constants, *tail)
            else:
                constants.reasons["c6"] = obstacle or (
                    "a distant point failed" if method.model else "this method has no dispersion"
                )
    common = common_fields(job, [*near.values(), *far.values()])
    common["errors"] = _errors(near | far)
    return CurveResult(properties=properties, points=points, c6_points=c6_points, masses=scan.masses, **common)


def _point(r: float, job: Job, outcome: Outcome) -> Point:
    records = {method.name: outcome.records[method.name] for method in job.methods if method.name in outcome.records}
    return Point(r, {name: record.interaction for name, record in records.items()}, corrections_of(records))


def curve_of(points: Sequence[Point], method: str) -> tuple[list[float], list[float]]:
    """Return the distances at which a method has a value, and the values."""
    present = [point for point in points if method in point.interaction]
    return [point.r for point in present], [point.interaction[method] for point in present]


def _errors(outcomes: dict[float, Outcome]) -> dict[str, RsrpaError]:
    failed: dict[str, list[float]] = {}
    for distance, outcome in outcomes.items():
        for name in outcome.errors:
            failed.setdefault(name, []).append(distance)
    first = {name: outcomes[distances[0]].errors[name] for name, distances in failed.items()}
    return {
        name: type(error)(f"At {', '.join(f'{r:g}' for r in failed[name])} bohr: {error}")
        for name, error in first.items()
    }


def curve(
    source: Source | Sequence[str],
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    distances: Sequence[float] | None = None,
    c6: bool = True,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> CurveResult:
    """Return a counterpoise curve and its constants.

    `source` is a pair of elements such as ("Ar", "Kr"), or anything that `interaction` takes that has two
    fragments. `distances` are in bohr, and by default are chosen as the curve takes shape.
    """
    result = run_scan(prepare_scan(source, methods, basis, options), distances, c6, Dispatcher(store, executor))
    announce(result, bool(result.properties))
    return result
