"""The error of the λ quadrature is small, or is noted, at any number of points."""

import json

import numpy as np
import pytest
from molecules import molecule

import rsrpa_gpu as rs
from rsrpa_gpu.correlation.quadrature import coupling_error, coupling_quadrature
from rsrpa_gpu.store.entries import digest


@pytest.mark.parametrize("points", [1, 2, 3, 4, 7, 10, 20, 50, 200])
def test_the_estimate_is_above_the_error_of_any_sum_of_modes(points):
    """A mode with the gap D and the coupling K has the integrand K [(1 + λ/a)^-½ - 1], with a = D/4K."""
    rng, (nodes, weights) = np.random.default_rng(points), coupling_quadrature(points)
    for _ in range(50):
        sizes = 10 ** rng.uniform(-4, 0, 3)
        gaps = 10 ** rng.uniform(-3, 0, (3, 1)) / (4 * sizes[:, None])
        integrand = sizes @ ((1 + nodes / gaps) ** -0.5 - 1)
        exact = sizes @ (2 * gaps * (np.sqrt(1 + 1 / gaps) - 1) - 1).ravel()
        assert abs(weights @ integrand - exact) < coupling_error(tuple(integrand)) + 1e-9


def has_note(result):
    return any("--quadrature" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
def test_a_small_gap_is_noted_until_there_are_enough_points_and_also_from_an_older_store(tmp_path):
    def stretched(points):
        return rs.energy(molecule("H 0 0 0; H 0 0 5"), "PBE+RPA", quadrature=points, store=tmp_path)

    results = {points: stretched(points) for points in (2, 10, 20, 100)}
    assert results[100]["PBE+RPA"].e_corr == pytest.approx(-0.255591, abs=2e-5) and not has_note(results[100])
    assert has_note(results[2]) and has_note(results[10]) and has_note(results[20])
    for path in tmp_path.glob("*.json"):
        entry = json.loads(path.read_text())
        entry["record"]["notes"] = []
        del entry["checksum"]
        path.write_text(json.dumps(entry | {"checksum": digest(entry)}))
    assert stretched(10).reused and has_note(stretched(10))


def test_an_ordinary_molecule_has_no_note():
    assert not has_note(rs.energy(molecule("N 0 0 0; N 0 0 1.1"), "PBE+RPA,HF+RPA,HF+RPAx,RSH+lrRPAx", grid_level=1))
