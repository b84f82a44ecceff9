"""Constraints, rigid fragments and transition states, on model potentials."""

import numpy as np
import pytest
from optimiser.models import WATER, Complex, atom
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from rsrpa_gpu import ConvergenceError, InputError
from rsrpa_gpu.optimiser.approach import meeting
from rsrpa_gpu.optimiser.held import NOTHING, Held, Shape
from rsrpa_gpu.optimiser.saddle import find_saddle
from rsrpa_gpu.optimiser.search import minimise
from rsrpa_gpu.settings import MAX_FORCE
from rsrpa_gpu.studies.surface import Point
from rsrpa_gpu.system.constraints import holds_in, read_constraints, scan_points
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

DIMER = np.array([[0, 0, 0], [1.8, 0.1, 0], [-0.5, 1.7, 0.1], [5.4, 0, 0.2], [6.2, -0.6, 1.6], [6.1, -0.8, -1.3]])


def points(text, positions=DIMER, symbols="OHHOHH"):
    return scan_points(read_constraints(list(holds_in(text.replace(";", "\n"), "file")), symbols, positions))


@pytest.mark.parametrize(
    "text",
    [
        "$freeze; distance 4 1; angle 1 2 4; dihedral 3 1 4 5; zx 1-2,5; trans-y 4-6",
        "$set; distance 1 4 3.2; dihedral 3 1 4 5 -120 # why; xyz 1 0.1 0.2 0.3; centroid_distance 1-3 4-6 4",
        "$scan; angle 2 1 3 100 110 3; xy o 0 1 2 3 1; $freeze; z 3; $scan; trans-xz 4-6 1 2 3 4 2",
    ],
)
def test_the_syntax_means_what_it_does_to_geometric(text):
    from geometric.molecule import Molecule
    from geometric.prepare import parse_constraints

    atoms = Molecule()
    atoms.elem, atoms.xyzs = list("OHHOHH"), [DIMER * BOHR_IN_ANGSTROM]
    primitives, table = parse_constraints(atoms, text.replace("; ", "\n"))
    moved, ours = DIMER + np.random.default_rng(0).normal(0, 0.3, DIMER.shape), points(text)
    assert [one.value(moved) for one, _ in ours[0]] == pytest.approx([p.value(moved.ravel()) for p in primitives])
    theirs = [[p.value(DIMER.ravel()) if v is None else v for p, v in zip(primitives, row)] for row in table]
    assert np.array([[value for _, value in point] for point in ours]) == pytest.approx(np.array(theirs))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("$freeze; distance 1 7", "line 2.*no atom 7"),
        ("$freeze; xyz 0", "count from 1"),
        ("$freeze; xyz c", "no atom of C"),
        ("$freeze; angle 1 2 1", "3 different atoms"),
        ("$freeze; distance 1", "2 different atoms"),
        ("$freeze; distance 1 2 1.0", r"Use \$set"),
        ("$frezee; distance 1 2", r"expected \$freeze"),
        ("distance 1 2", r"expected \$freeze"),
        ("$set; distance 1 2 -1", "positive"),
        ("$set; distance 1 2 nan", "the value"),
        ("$set; angle 1 2 3 190", "180"),
        ("$scan; distance 1 2 1 2", "number of points"),
        ("$scan; distance 1 2 1 2 2.5", "whole number"),
        ("$scan; distance 1 2 1 2 999; angle 1 2 3 90 99 999", "fewer"),
        ("$freeze; rotation 1-3", "cannot be held"),
    ],
)
def test_a_bad_constraint_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        points(text)


def test_constraints_that_contradict_each_other():
    (values,) = points("$set; distance 1 2 1; distance 1 3 1; distance 2 3 2.5")
    with pytest.raises(InputError, match="contradict"):
        meeting(Held(values), "OHHOHH", DIMER)


SHAPES = [Shape(atoms, DIMER[atoms]) for atoms in ([0, 1, 2], [3, 4, 5])]


@pytest.mark.parametrize(
    ("text", "shapes"),
    [
        ("$set; distance 1 4 3.6", ()),
        ("$set; distance 1 4 9", ()),
        ("$set; dihedral 3 1 4 5 -170; $freeze; angle 2 1 3", ()),
        ("$freeze; xyz 1,4,5", ()),
        ("$set; angle 1 2 4 180", ()),
        ("$freeze; distance 1 2; distance 1 3; distance 2 3; angle 2 1 3", ()),
        ("", SHAPES),
        ("$set; centroid_distance 1-3 4-6 3.5", SHAPES),
    ],
)
def test_the_minimum_is_that_of_a_general_solver(text, shapes):
    model, held = Complex(WATER, WATER), Held(points(text)[0], shapes)
    start = meeting(held, model.symbols, DIMER)
    assert np.abs(pdist(start[3:]) - pdist(DIMER[3:])).max() < 0.05  # a molecule is moved, and not torn
    minimise(model, model.symbols, start, MAX_FORCE, held)
    for coordinate, value in held.values:
        assert coordinate.value(model.last) == pytest.approx(value, abs=1e-7)
    for shape in shapes:
        assert pdist(model.last[shape.atoms]) == pytest.approx(pdist(shape.positions), abs=1e-7)

    def penalised(flat):
        point, (errors, rows) = model.exact(flat.reshape(-1, 3)), held.linearised(flat.reshape(-1, 3))
        return 1e4 * point.energy + 1e9 * errors @ errors, 1e4 * point.gradient.ravel() + 2e9 * errors @ rows

    best = minimize(penalised, model.last.ravel(), jac=True, method="BFGS", options={"maxiter": 60})
    assert model.count < 90 and model.exact(model.last).energy - best.fun / 1e4 < 2e-8


def curvatures(model, positions):
    free = NOTHING.free(positions)
    steps = 1e-4 * free.T.reshape(-1, *positions.shape)
    slopes = [(model.exact(positions + s).gradient - model.exact(positions - s).gradient).ravel() for s in steps]
    return np.linalg.eigvalsh(slopes @ free / 2e-4)


SADDLES = {
    "Ar3 straightens": ([atom("Ar")] * 3, np.array([[-7, 0, 0], [0, 1.2, 0], [7.3, 0, 0.0]])),
    "Ar4 flattens": ([atom("Ar")] * 4, np.array([[3.6, 0, 0], [-3.5, 0, 0.1], [0, 6, 1.3], [0, -5.8, 1]])),
    "water dimer": ([WATER] * 2, np.array([*WATER.positions, *WATER.positions[:, [1, 0, 2]] + (0.2, 0.1, 5.6)])),
}


@pytest.mark.parametrize("name", SADDLES)
def test_a_transition_state_and_its_count_of_modes(name):
    model = Complex(*SADDLES[name][0])
    counted = find_saddle(model, model.symbols, SADDLES[name][1], MAX_FORCE)
    assert model.count < 70 and np.abs(model.exact(model.last).gradient).max() < MAX_FORCE
    negative = (curvatures(model, model.last) < -1e-6).sum()
    assert counted >= 1 and negative >= 1 and (negative == 1 or name == "Ar3 straightens")  # its bend is degenerate


def test_two_atoms_have_no_transition_state():
    with pytest.raises(ConvergenceError, match="far apart"):
        find_saddle(Complex(atom("Ar"), atom("Ar")), ["Ar"] * 2, np.outer([0, 7.2], [0, 0, 1.0]), MAX_FORCE)


def test_like_charges_are_stopped_early():
    visited = []

    def coulomb(positions):
        visited.append(line := positions[1] - positions[0])
        return Point(1 / np.linalg.norm(line), np.outer([1, -1], line) / np.linalg.norm(line) ** 3, None)

    with pytest.raises(ConvergenceError, match="fly far apart"):
        minimise(coulomb, ["Ne", "Ne"], np.outer([0, 6], [0, 0, 1.0]), MAX_FORCE)
    assert len(visited) < 12


@pytest.mark.parametrize("seed", range(3))
def test_steps_in_the_energy_do_not_mislead_the_search(seed):
    """The energy jumps by a hundred times what the last steps gain, as a truncated one does."""
    model, rng = Complex(WATER, WATER), np.random.default_rng(seed)

    def jumping(positions):
        point = model(positions)
        return Point(point.energy + rng.uniform(-2e-6, 2e-6), point.gradient, None)

    minimise(jumping, model.symbols, DIMER, MAX_FORCE, noise=6e-6)
    plain = Complex(WATER, WATER)
    minimise(plain, plain.symbols, DIMER, MAX_FORCE)
    assert model.count <= plain.count + 5 and np.abs(pdist(model.last) - pdist(plain.last)).max() < 0.02
