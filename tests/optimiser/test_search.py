"""The optimiser from many poor starts, on model potentials."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from optimiser.models import ATOMS, BENZENE, METHANE, WATER, Complex, atom
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from rsrpa_gpu import ConvergenceError
from rsrpa_gpu.optimiser.search import minimise
from rsrpa_gpu.settings import MAX_FORCE
from rsrpa_gpu.studies.surface import Point

#: The bodies, and the range of the closest contact at the start.
COMPLEXES = {
    "Ar3": ([atom("Ar")] * 3, (6, 10)),
    "HeNeAr": ([atom("He"), atom("Ne"), atom("Ar")], (5, 9)),
    "methane dimer": ([METHANE] * 2, (4, 8)),
    "benzene and argon": ([BENZENE, atom("Ar")], (6, 9)),
    "water dimer": ([WATER] * 2, (3.5, 6)),
}


def optimised(model, start):
    """Return the gradients that it took, and how far a far tighter search then moves any distance and the energy."""
    minimise(model, model.symbols, start, MAX_FORCE)

    def values(flat):
        point = model.exact(flat.reshape(-1, 3))
        return 1e4 * point.energy, 1e4 * point.gradient.ravel()

    shaken = model.last.ravel() + 1e-3 * np.random.default_rng(1).normal(size=model.last.size)  # off any saddle point
    best = minimize(values, shaken, jac=True, method="BFGS", options={"gtol": 1e-7})
    shift = np.abs(pdist(best.x.reshape(-1, 3)) - pdist(model.last)).max()
    return model.count, shift, model.exact(model.last).energy - best.fun / 1e4


@pytest.mark.parametrize("pair", list(combinations_with_replacement(["He", "Ne", "Ar", "Kr", "Mg"], 2)), ids="-".join)
def test_two_atoms_from_the_wall_and_from_far_beyond_the_inflection(pair):
    for stretch in (0.7, 0.9, 1.0, 1.11, 1.25, 1.5, 2.0):
        distance = stretch * (ATOMS[pair[0]][1] + ATOMS[pair[1]][1]) / 2
        count, shift, _ = optimised(Complex(*map(atom, pair)), np.outer([0, distance], [0.6, 0, 0.8]))
        assert count <= 15 and shift < 0.01, stretch


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))])
@pytest.mark.parametrize("name", COMPLEXES)
def test_a_small_complex_from_a_random_start(name, seed):
    bodies, gaps = COMPLEXES[name]
    model = Complex(*bodies, noise=3e-8 * (seed % 2))
    count, shift, gain = optimised(model, model.random_start(np.random.default_rng(seed), gaps))
    assert count <= 60 and gain < 1e-7 and (shift < 0.05 or gain < 2e-8)


SYMMETRIC = {
    "Ar3 in a line": ([atom("Ar")] * 3, [([0, 0, 0], [0, 0, z]) for z in (-8, 0, 8)]),
    "water dimer, bifurcated": ([WATER] * 2, [([0, 0, 0], [0, 0, 0]), ([0, 0, 90], [0, 0, 6.5])]),
    "argon in benzene's plane": ([BENZENE, atom("Ar")], [([0, 0, 0], [0, 0, 0]), ([0, 0, 0], [11, 0, 0])]),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_symmetry_does_not_hold_a_complex_on_a_saddle_point(name):
    bodies, places = SYMMETRIC[name]
    turned = (b.placed(Rotation.from_euler("xyz", a, degrees=True), s) for b, (a, s) in zip(bodies, places))
    count, _, gain = optimised(Complex(*bodies), np.vstack(list(turned)))
    assert count <= 60 and gain < 1e-7


def test_atoms_that_only_repel_have_no_minimum():
    def repulsion(positions):
        line = positions[1] - positions[0]
        energy = 20 * np.exp(-2.4 * np.linalg.norm(line))
        return Point(energy, 2.4 * energy * np.outer([1, -1], line) / np.linalg.norm(line), None)

    with pytest.raises(ConvergenceError, match="far apart"):
        minimise(repulsion, ["He", "He"], np.outer([0, 5.6], [0, 0, 1.0]), MAX_FORCE)
