"""The coarse grid in float32, against float64."""

from functools import partial

import numpy as np
import pytest
from molecules import LOPSIDED_WATER, molecule
from pyscf import dft

from rsrpa_gpu.integrals.operators import Density
from rsrpa_gpu.reference.levels import Grids, HostFunctional

PBE = partial(dft.numint.NumInt().eval_xc_eff, "PBE", deriv=1, xctype="GGA")


@pytest.mark.parametrize("spins", [1, 2])
def test_rounding_does_not_reach_the_nearly_dependent_directions(spins):
    mol, rng = molecule(LOPSIDED_WATER, "aug-cc-pVTZ"), np.random.default_rng(0)
    mf = mol.RHF().density_fit().run(conv_tol=1e-4)
    start, turn = mf.mo_coeff[:, :5], mf.mo_coeff[:, 5:] @ rng.normal(size=(mol.nao - 5, 5)) / 100
    single = HostFunctional(Grids(mol, 3, 1e8, False, target=1e-5), PBE, spins)
    single.has_rough = True
    double, errors = Grids(mol, 3, 1e8, False).coarse, []
    for step in (1, 1e-4, 0):
        orbitals = [start + step * turn, start[:, :4]][:spins]
        density = Density(np.array([c @ c.T for c in orbitals]), orbitals)
        difference = single.rough(density).matrices - double.integrate(density, PBE).matrices
        errors.append(mf.mo_coeff.T @ difference @ mf.mo_coeff)
    assert 1e-9 < np.abs(errors[-1]).max() < 1e-3
    # The SCF takes a constant error out. What changes from cycle to cycle is noise in its gradient.
    assert np.linalg.norm((errors[-1] - errors[-2])[:, :4]) < 2e-7
