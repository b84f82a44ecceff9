"""Basis limits of curves, gradients and optimisations. The model's correlation converges just as the formula has it."""

import numpy as np
import pytest
from model_potential import STRENGTHS, reference, write_waters
from molecules import LOPSIDED_WATER, molecule

import rsrpa_gpu as rs

METHOD, BASES = "HF+MP2", ["cc-pVDZ", "cc-pVTZ"]
PAIR = [[0, 0, 0], [0, 3.0, 0]]
pytestmark = pytest.mark.filterwarnings("ignore:The reference energy is that of the larger basis")


def test_each_point_of_a_curve_is_the_limit_of_that_interaction(model, tmp_path):
    found = rs.curve(write_waters(tmp_path / "pair.xyz", PAIR), method=METHOD, basis=BASES, c6=False)
    assert len(found.points) > 5
    for point in found.points:
        pair = np.array([[0, 0, 0], [0, point.r, 0]])
        expected = reference("OO", pair) + 150 - STRENGTHS[METHOD] / point.r**6
        assert point.interaction[METHOD] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("method", [METHOD, "RSH+lrMP2"])
def test_the_gradient_of_a_limit_is_the_slope_of_its_energy(method):
    mol, step = molecule(LOPSIDED_WATER), 2e-3
    direction = np.random.default_rng(0).normal(size=(3, 3))
    options = {"basis": BASES, "device": "cpu"}
    moved = (mol.set_geom_(mol.atom_coords() + s * step * direction, "Bohr", inplace=False) for s in (0.5, -0.5))
    up, down = (rs.energy(one, method, **options)[method].e_tot for one in moved)
    assert np.vdot(rs.gradient(mol, method, **options)[method], direction) == pytest.approx(
        (up - down) / step, abs=5e-6
    )


def test_an_optimisation_ends_at_the_minimum_of_the_limit(model, tmp_path):
    path = write_waters(tmp_path / "pair.xyz", PAIR)
    found = rs.optimize(path, METHOD, basis=BASES, counterpoise=True, max_force=1e-6, output=tmp_path / "out.xyz")
    at_limit = rs.gradient(tmp_path / "out.xyz", METHOD, basis="aug-cc-pV5Z", counterpoise=True)[METHOD]
    in_smaller = rs.gradient(tmp_path / "out.xyz", METHOD, basis=BASES[0], counterpoise=True)[METHOD]
    assert found.converged and np.abs(at_limit).max() < 2e-6 < 1e-5 < np.abs(in_smaller).max()
