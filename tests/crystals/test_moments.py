"""The atoms' multipoles and polarisabilities, against PySCF and against the interaction of far molecules."""

import numpy as np
import pytest
from ase.build import molecule
from cells import ANGSTROM
from pyscf import dft, scf

from rsrpa_gpu.crystals.jobs import series_of
from rsrpa_gpu.crystals.monomers import classical_model, moments_series
from rsrpa_gpu.lattice.coulomb import Coulomb
from rsrpa_gpu.lattice.kernel import FOR_ENERGY
from rsrpa_gpu.lattice.packing import Packing
from rsrpa_gpu.lattice.shapes import Shape
from rsrpa_gpu.methods import find_methods
from rsrpa_gpu.studies.campaign import Campaign
from rsrpa_gpu.studies.level import Level
from rsrpa_gpu.studies.sums import counterpoise, total


def shape_of(name):
    atoms = molecule(name)
    atoms.euler_rotate(20, 30, 40)
    return Shape(atoms.numbers, atoms.positions * ANGSTROM + 1)


def sites_of(shapes, level):
    monomers, campaign = [moments_series(level, shape) for shape in shapes], Campaign()
    campaign.compute(map(total, monomers))
    model = classical_model(campaign, monomers, Packing(np.eye(3), tuple(shapes), {}), level.methods[0])
    return [series.job for series in monomers], model.molecules


@pytest.mark.parametrize(
    ("shape", "method", "basis"),
    [
        (shape_of("H2O"), "HF", "cc-pvdz"),
        (shape_of("HCN"), "PBE", "6-31g"),
        (Shape(np.array([53, 1]), np.array([[0.0, 0, 0], [1, 2, 2]])), "HF", "def2-svp"),
    ],
    ids=["water", "linear", "core potential"],
)
def test_the_atoms_add_up_to_the_moments_and_the_polarisability_that_pyscf_finds(shape, method, basis):
    (job,), (sites,) = sites_of([shape], Level(find_methods(method), basis, {}))
    partners = np.linalg.norm(sites.positions[:, None] - shape.positions, axis=2).argmin(axis=1)
    mol = job.whole.moved_to(shape.positions[partners]).to_pyscf()

    def density(field):
        mf = scf.RHF(mol) if method == "HF" else dft.RKS(mol, xc="pbe")
        core = mf.get_hcore() + np.tensordot(field, mol.intor("int1e_r"), 1)
        mf.get_hcore = lambda *_: core
        return mf.run(conv_tol=1e-11).make_rdm1()

    def traceless(tensor):
        return tensor - np.trace(tensor) * np.eye(3) / 3

    x, still, field = mol.atom_coords(), density(np.zeros(3)), np.array([0.6, 0.0, 0.8])
    assert sites.total_dipole == pytest.approx(
        mol.atom_charges() @ x - np.tensordot(mol.intor("int1e_r"), still), abs=2e-4
    )
    second = x.T * mol.atom_charges() @ x - np.tensordot(mol.intor("int1e_rr"), still).reshape(3, 3)
    charges, dipoles, quadrupoles, _ = np.split(sites.multipoles, [1, 4, 13], axis=1)
    ours = x.T @ (charges * x) + x.T @ dipoles + dipoles.T @ x + 2 * quadrupoles.sum(axis=0).reshape(3, 3)
    assert traceless(ours) == pytest.approx(traceless(second), abs=2e-3)
    induced = -np.tensordot(mol.intor("int1e_r"), density(1e-3 * field) - density(-1e-3 * field)) / 2e-3
    assert sites.polarisabilities.sum(axis=0) @ field == pytest.approx(induced, abs=0.02)


def test_the_relaxed_multipoles_give_the_correlated_energy_of_a_far_pair():
    """Correlation changes this interaction by a tenth, and nearly all of that through the multipoles."""
    shapes = [shape_of("H2O"), shape_of("HF").shifted(np.array([3.0, 9.0, 24.0]))]
    level = Level(find_methods("HF+MP2"), "cc-pvdz", {"tol": 1e-9})
    pair, campaign = counterpoise(series_of(level, shapes, "")), Campaign()
    campaign.compute([pair])
    value = campaign.value(pair, "HF+MP2")
    coulomb = Coulomb.in_cluster(sites_of(shapes, level)[1], FOR_ENERGY)
    assert abs(value.correlation) > 0.05 * abs(value.energy)
    assert coulomb.energy() == pytest.approx(value.energy, 0.01)


def test_the_device_gives_the_same_moments(cupy):
    host, device = (
        sites_of([shape_of("H2O")], Level(find_methods("RSH+lrRPAx"), "6-31g", {"device": name, "grid_level": 1}))[1][0]
        for name in ("cpu", "gpu")
    )
    for name, values in vars(host).items():
        assert getattr(device, name) == pytest.approx(values, abs=2e-3 if name == "polarisabilities" else 1e-5)
