"""The rough potential on the coarse grid, against plainer ones."""

from functools import partial

import numpy as np
import pytest
from molecules import LOPSIDED_WATER, molecule
from pyscf import dft

from rsrpa_gpu.integrals.factors import Grading
from rsrpa_gpu.integrals.fitted import FittedIntegrals
from rsrpa_gpu.integrals.fitting import FittingBasis
from rsrpa_gpu.integrals.operators import Density
from rsrpa_gpu.integrals.parts import Parts, Room
from rsrpa_gpu.methods.interactions import Interaction
from rsrpa_gpu.reference.coarse import CoarsePotential
from rsrpa_gpu.reference.levels import Grids
from rsrpa_gpu.reference.potential import FunctionalLevels, KohnShamPotential

PBE = partial(dft.numint.NumInt().eval_xc_eff, "PBE", deriv=1, xctype="GGA")


@pytest.mark.parametrize("spins", [1, 2])
def test_rounding_does_not_reach_the_nearly_dependent_directions(spins):
    mol, rng = molecule(LOPSIDED_WATER, "aug-cc-pVTZ"), np.random.default_rng(0)
    mf = mol.RHF().density_fit().run(conv_tol=1e-4)
    start, turn = mf.mo_coeff[:, :5], mf.mo_coeff[:, 5:] @ rng.normal(size=(mol.nao - 5, 5)) / 100
    single = CoarsePotential(Grids(mol, 3, 1e8, False, target=1e-5).coarse, PBE)
    double, errors = Grids(mol, 3, 1e8, False).coarse, []
    for step in (1, 1e-4, 0):
        orbitals = [start + step * turn, start[:, :4]][:spins]
        density = Density(np.array([c @ c.T for c in orbitals]), orbitals)
        difference = single(density).matrices - double.integrate(density, PBE).matrices
        errors.append(mf.mo_coeff.T @ difference @ mf.mo_coeff)
    assert 1e-9 < np.abs(errors[-1]).max() < 1e-3
    # The SCF takes a constant error out. What changes from cycle to cycle is noise in its gradient.
    assert np.linalg.norm((errors[-1] - errors[-2])[:, :4]) < 2e-7


@pytest.mark.parametrize("cartesian", [False, True])
def test_the_grid_gives_j_of_a_change_to_a_hundredth(cartesian):
    mol = molecule(LOPSIDED_WATER, "cc-pVDZ", cart=cartesian)
    mf = mol.RHF().run(conv_tol=1e-4)
    change = mf.make_rdm1() - mf.get_init_guess()
    rough = Grids(mol, 1, 1e8, False, target=1e-5).coarse.coulomb(FittingBasis(light=True).molecule(mol))
    found, exact = (mf.mo_coeff.T @ j @ mf.mo_coeff[:, :5] for j in (rough(change[None])[0], mf.get_j(mol, change)))
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)


def test_the_change_on_orbitals_is_that_of_the_matrices():
    whole, part = (molecule(f"{LOPSIDED_WATER}; {atom} 0 2.5 1") for atom in ("He", "ghost-He"))
    parts = Parts(FittingBasis(light=True), screened=True, grading=Grading(0.2, 0.3, 0.7), coulomb="direct")
    grids, rng = Grids(whole, 1, 1e8, False, target=1e-5), np.random.default_rng(0)
    levels = FunctionalLevels(PBE, partial(grids.integrate, functional=PBE), grids.coarse)
    potential = KohnShamPotential(
        FittedIntegrals(whole, parts, Room(1e9, 1e9)), Interaction(0.5), levels, [whole, part]
    )
    vectors = whole.RHF().run(conv_tol=1e-3).mo_coeff
    start = [2**0.5 * vectors[:, :6], vectors[:, :5], vectors[:, :4]]
    moved = [c + vectors[:, 6:] @ rng.normal(size=(whole.nao - 6, c.shape[1])) / 100 for c in start]
    first, second = (Density(np.array([c @ c.T for c in sets]), sets, (1, 2)) for sets in (start, moved))
    before = potential.rough(first).total()
    found = potential.change_near(first)(moved)
    for change, matrix, c in zip(found, potential.rough(second).total() - before, moved):
        assert np.abs(change).max() > 1e-3
        np.testing.assert_allclose(change, matrix @ c, atol=2e-6)
