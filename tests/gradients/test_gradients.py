"""Analytic gradients and dipoles, against other programs and against differences of our own energies."""

import numpy as np
import pytest
from molecules import LOPSIDED_WATER, NITROGEN, molecule
from pyscf import scf

import rsrpa_gpu as rs
from rsrpa_gpu.studies.campaign import Campaign
from rsrpa_gpu.studies.level import Level
from rsrpa_gpu.studies.surface import Surface

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
MODELS = "MP2", "RPA", "RPAx", "RPAx-SO2", "SOSEX"
CORRELATED = ["PBE+RPA", *(kind + model for kind in ("HF+", "RSH+lr") for model in MODELS)]
BENT_AMINO = "N 0 0 0; H 0.8 0.1 0.64; H -0.85 0 0.64"
DOUBLE_HYBRIDS = ["RS2H+MP2", "RS2H+RPAx-SO2"]
TWO = ["RSH+lrRPAx", "HF+RPA"]
#: Two shells so alike that a combination of them is left out.
DEPENDENT = {"H": [[0, [1.2, 1.0]], [0, [0.3, 1.0]], [0, [0.3006, 1.0]], [1, [0.7, 1.0]]], "He": "6-31G"}
CASES = {
    "closed": (molecule(LOPSIDED_WATER, "6-31G"), ["HF", "PBE", "RSH", *CORRELATED], {}),
    "open": (molecule(BENT_AMINO, "6-31G", spin=1), ["HF", "PBE", "RSH", *CORRELATED], {}),
    "closed, iterative": (molecule(LOPSIDED_WATER, "6-31G"), CORRELATED, {"solver": "subspace", "grid_level": 2}),
    "open, iterative": (molecule(BENT_AMINO, "6-31G", spin=1), CORRELATED[2:], {"solver": "subspace"}),
    "double hybrids": (molecule(LOPSIDED_WATER, "6-31G"), DOUBLE_HYBRIDS, {}),
    "double hybrids, open": (molecule(BENT_AMINO, "6-31G", spin=1), DOUBLE_HYBRIDS, {"solver": "subspace"}),
    "srLDA, all electrons": (molecule(LOPSIDED_WATER, "STO-3G"), TWO, {"xc": "srLDA", "frozen": 0, "mu": 0.8}),
    "off the axes": (molecule("F 0.1 0.2 0.3; H 0.7 0.7 0.8", "6-31G*"), TWO, {}),
    "ghost, cartesian": (molecule("H 0 0 0; H 0 0.1 0.8; ghost-C 1 0 0", "6-31G*", cart=True), TWO, {}),
    "core potential": (molecule("I 0 0 0; H 1.6 0.2 0; He 0 3 1", "def2-SVP", ecp={"I": "def2-SVP"}), TWO, {}),
    "nearly dependent": (molecule("H 0 0 0; H 0 0.1 0.8; He 2 0 0", DEPENDENT), TWO, {}),
}


def direction(mol):
    vector = np.random.default_rng(3).normal(size=(mol.natm, 3))
    return vector / np.linalg.norm(vector)


def slopes(mol, energies, step=1e-3):
    shifted = (mol.atom_coords() + sign * step * direction(mol) for sign in (1, -1))
    ahead, behind = (np.array(energies(mol.set_geom_(x, unit="Bohr", inplace=False))) for x in shifted)
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize("case", CASES)
def test_against_differences_of_the_energy(case, monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.engine.derivatives._without_net_force", lambda gradient: gradient)
    mol, methods, options = CASES[case]
    options = {"grid_level": 1, "device": "cpu", **options}
    found, tight = rs.gradient(mol, methods, **options), {**options, "solver": "dense", "tol": 1e-10}
    expected = slopes(mol, lambda moved: [e.e_tot for e in rs.energy(moved, methods, **tight).energies.values()])
    assert [np.vdot(found[name], direction(mol)) for name in methods] == pytest.approx(expected, abs=2e-6)
    assert max(np.abs(found[name].sum(axis=0)).max() for name in methods) < 1e-6
    for name in (name for name in methods if name.startswith("HF")):  # which have no grid
        assert np.abs(np.cross(mol.atom_coords(), found[name]).sum(axis=0)).max() < 2e-6
    assert (case == "nearly dependent") == any("nearly dependent" in note for note in found.notes)


@pytest.mark.parametrize(
    "atoms",
    ["H 0 0 0; H 0 0 0.74; H 2.6 0 0; H 2.6 0 0.74", "Li 1 1 1; H 2.5 2 1; H 3 2.4 1.3"],
    ids=["mirror images", "an ion"],
)
def test_the_counterpoise_surface(atoms):
    charges = [int("Li" in atoms), 0]
    mol, options = molecule(atoms, "6-31G", charge=charges[0]), {"grid_level": 1, "tol": 1e-9}
    fragments = [range(mol.natm - 2), range(mol.natm - 2, mol.natm)]

    def corrected(moved):
        own = [
            molecule([moved._atom[k] for k in f], "6-31G", unit="Bohr", charge=q) for f, q in zip(fragments, charges)
        ]
        binding = rs.interaction(moved, fragments, fragment_charges=charges, **options)["RSH+lrRPAx"]
        return binding + sum(rs.energy(part, **options)["RSH+lrRPAx"].e_tot for part in own)

    found = rs.gradient(mol, counterpoise=True, fragments=fragments, fragment_charges=charges, **options)
    assert found.surface_energies["RSH+lrRPAx"] == pytest.approx(corrected(mol), abs=1e-8)
    assert np.vdot(found["RSH+lrRPAx"], direction(mol)) == pytest.approx(slopes(mol, corrected), abs=2e-6)


def test_daltons_gradient_and_dipole():
    """Dalton's tests cc_drpa_grad and cc_drpa_dipole_h2o."""
    found = rs.gradient(molecule("H 0 0 0; F 0 0 1.7632", "STO-3G", unit="Bohr"), "HF+RPA", frozen="none")
    assert found["HF+RPA"][1, 2] == pytest.approx(-0.0642557, abs=2e-5)
    water = "O 0 -0.1254038222 0; H 1.4298718542 0.9951266695 0; H -1.4298718542 0.9951266695 0"
    found = rs.gradient(molecule(water, "aug-cc-pVDZ", unit="Bohr"), "HF+RPA", frozen="none")
    assert np.linalg.norm(found.dipoles["HF+RPA"]) == pytest.approx(0.7485529, abs=2e-5)


def test_nitrogen_against_differences_of_the_printed_formulas():
    found = rs.gradient(molecule(NITROGEN), [f"RSH+lr{model}" for model in MODELS[:4]])
    expected = [0.0015890, 0.0052013, 0.0018661, -0.0041024]
    assert [rows[1, 2] for rows in found.gradients.values()] == pytest.approx(expected, abs=2e-5)


def test_the_dipole_is_the_slope_in_a_field():
    mol = molecule("O 1 2 3; H 1.5 2.6 3.6", "6-31G", charge=-1)

    def energy(field):
        mf = scf.RHF(mol)
        mf.get_hcore = lambda *_: scf.hf.get_hcore(mol) + np.tensordot(field, mol.intor("int1e_r"), 1)
        total = rs.RPAx(mf.run(conv_tol=1e-12), integrals="exact", symmetry=False).run().e_tot
        return total - field @ (mol.atom_charges() @ mol.atom_coords())

    expected = [(energy(-field) - energy(field)) / 2e-4 for field in 1e-4 * np.eye(3)]
    assert rs.gradient(mol, "HF+RPAx").dipoles["HF+RPAx"] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("solver", ["dense", "subspace"])
def test_the_device_gives_the_same(cupy, solver):
    mol, methods = molecule(BENT_AMINO, "STO-3G", spin=1), [f"HF+{model}" for model in MODELS]
    on_gpu, on_cpu = (rs.gradient(mol, methods, solver=solver, device=device) for device in ("gpu", "cpu"))
    assert on_gpu.devices["correlation"] == "gpu"
    assert all(np.abs(on_gpu[name] - on_cpu[name]).max() < 2e-7 for name in methods)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"methods": "HF+CCSD(T)"}, r"CCSD\(T\)"),
        ({"methods": "HF+RPAx-SO1", "truncate": "normal"}, "SO1"),
        ({"integrals": "exact"}, "exact"),
        ({"basis": ["cc-pVDZ", "cc-pVTZ", "cc-pVQZ"]}, "three bases"),
    ],
)
def test_what_has_no_gradient_is_refused_by_name(options, name):
    with pytest.raises(rs.InputError, match=name):
        rs.gradient(molecule(NITROGEN), **options)


def test_differences_on_request():
    mol, methods = molecule("H 0 0 0; H 0.3 0.4 0.6", "6-31G"), ["HF+MP2", "HF+CCSD(T)"]
    found = rs.gradient(mol, methods, numerical=True)
    assert found["HF+MP2"] == pytest.approx(rs.gradient(mol, "HF+MP2")["HF+MP2"], abs=2e-6) and not found.dipoles
    assert found["HF+CCSD(T)"] == pytest.approx(scf.RHF(mol).run().CCSD().run().Gradients().kernel(), abs=1e-5)


def test_the_subspace_solver_in_a_diffuse_basis():
    """Here the factors turn fast among themselves, which magnifies any lack of symmetry in Q."""
    ethene = "C 0 0 0.667; C 0 0 -0.667; H 0 0.92 1.23; H 0 -0.92 1.23; H 0 0.92 -1.23; H 0.05 -0.92 -1.23"
    mol, methods = molecule(ethene, {"C": "aug-cc-pVDZ", "H": "6-31++G"}), ["RSH+lrRPAx", "RSH+lrRPAx-SO2"]
    dense, subspace = (rs.gradient(mol, methods, grid_level=0, solver=solver) for solver in ("dense", "subspace"))
    assert all(np.abs(dense[name] - subspace[name]).max() < 1e-6 for name in methods)


def test_a_linear_radical():
    """Its open shell may point anywhere, and the grid tells. SCFs that start from each other agree on the place."""
    mol = molecule("O 0.1 0.2 0.3; H 0.7 0.7 0.8", "STO-3G", spin=1)
    surface, campaign = Surface(Level.of("RSH+lrRPA", None, {"grid_level": 0}).series(mol, False)), Campaign()
    wanted = [surface.sums(mol.atom_coords() + k * 1e-3 * direction(mol)) for k in (0, 1, -1)]
    campaign.compute(one for sums in wanted for one in sums)
    centre, ahead, behind = (surface.point(campaign, sums, "RSH+lrRPA") for sums in wanted)
    assert np.vdot(centre.gradient, direction(mol)) == pytest.approx((ahead.energy - behind.energy) / 2e-3, abs=2e-6)
