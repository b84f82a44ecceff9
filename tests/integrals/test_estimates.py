"""The plan's estimates for a large molecule, against counting."""

import numpy as np
import pytest
from molecules import molecule

from rsrpa_gpu.integrals import estimates
from rsrpa_gpu.integrals.fitting import FittingBasis
from rsrpa_gpu.methods.interactions import Interaction


def test_the_estimates_are_near_the_counts_and_hardly_below(monkeypatch):
    places = 6.0 * np.array(list(np.ndindex(6, 2, 2)))
    mol = molecule([("Ne", place) for place in places], "aug-cc-pVDZ", unit="Bohr")
    auxmol = FittingBasis().molecule(mol, Interaction(0.5))
    counted = estimates.pair_count(mol, False), estimates.factor_count(auxmol, Interaction(0.5))
    for name, value in (
        ("_COUNTED_FUNCTIONS", 0),
        ("_COUNTED_FITTING", 0),
        ("_SAMPLES", (auxmol.nao // 4, auxmol.nao // 2)),
    ):
        monkeypatch.setattr(estimates, name, value)
    estimated = estimates.pair_count(mol, False), estimates.factor_count(auxmol, Interaction(0.5))
    assert np.divide(estimated, counted) == pytest.approx([1.15, 1.15], abs=0.2)
