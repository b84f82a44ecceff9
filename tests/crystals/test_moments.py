"""The atoms' multipoles and polarisabilities, against PySCF and against the interaction of far molecules."""

import numpy as np
import pytest
from ase.build import molecule
from cells import ANGSTROM
from pyscf import dft, scf

from rsrpa_gpu.crystals.monomers import Monomers, moments_job
from rsrpa_gpu.crystals.theory import Theory
from rsrpa_gpu.dispatch import Dispatcher
from rsrpa_gpu.lattice.coulomb import Coulomb
from rsrpa_gpu.lattice.kernel import FOR_ENERGY
from rsrpa_gpu.lattice.packing import Packing
from rsrpa_gpu.lattice.shapes import Shape
from rsrpa_gpu.methods import find_methods


def shape_of(name):
    atoms = molecule(name)
    atoms.euler_rotate(20, 30, 40)
    return Shape(atoms.numbers, atoms.positions * ANGSTROM + 1)


def sites_of(shapes, theory):
    jobs = [moments_job(theory, shape) for shape in shapes]
    monomers = Monomers(jobs, Dispatcher().run(jobs))
    return jobs, monomers.model(Packing(np.eye(3), tuple(shapes), {}), theory.methods[0]).molecules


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
    (job,), (sites,) = sites_of([shape], Theory(find_methods(method), basis, {}))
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
    theory = Theory(find_methods("HF+MP2"), "cc-pvdz", {"tol": 1e-9})
    record = Dispatcher().run(theory.jobs(shapes, ""))[0].records["HF+MP2"]
    coulomb = Coulomb.in_cluster(sites_of(shapes, theory)[1], FOR_ENERGY)
    assert abs(record.correlation_interaction) > 0.05 * abs(record.interaction)
    assert coulomb.energy() == pytest.approx(record.interaction, 0.01)


def test_the_device_gives_the_same_moments(cupy):
    host, device = (
        sites_of([shape_of("H2O")], Theory(find_methods("RSH+lrRPAx"), "6-31g", {"device": name, "grid_level": 1}))[1][
            0
        ]
        for name in ("cpu", "gpu")
    )
    for name, values in vars(host).items():
        assert getattr(device, name) == pytest.approx(values, abs=2e-3 if name == "polarisabilities" else 1e-5)
