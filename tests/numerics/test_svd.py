import numpy as np
import pytest
from molecules import NITROGEN, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.numerics.svd import thin_svd


def break_the_fast_driver(monkeypatch):
    """It divides and conquers only beyond a few columns, so the fit of an axis is safe."""
    stock, failures = np.linalg.svd, []

    def svd(matrix, **options):
        if matrix.shape[1] <= 3:
            return stock(matrix, **options)
        failures.append(matrix.shape)
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", svd)
    return failures


def test_the_factors_give_the_matrix_back_when_the_fast_driver_fails(monkeypatch):
    rng, failures = np.random.default_rng(0), break_the_fast_driver(monkeypatch)
    matrix = rng.normal(size=(61, 13)) @ rng.normal(size=(13, 27))
    left, values, right = thin_svd(matrix)
    assert failures
    assert left * values @ right == pytest.approx(matrix, abs=1e-12)


def test_a_linear_molecule_keeps_its_energy_when_the_fast_driver_fails(monkeypatch):
    def energy():
        return rs.energy(molecule(NITROGEN, "cc-pVDZ"), "HF+MP2", device="cpu")["HF+MP2"].e_tot

    expected, failures = energy(), break_the_fast_driver(monkeypatch)
    assert energy() == pytest.approx(expected, abs=1e-9)
    assert failures
