"""The overlap correction: its value, its gradient, where it enters, and what it shares with the plain method."""

import shutil
from dataclasses import astuple

import numpy as np
import pytest
from molecules import GEOMETRIES, molecule
from pyscf import dft

import rsrpa_gpu as rs
from rsrpa_gpu.engine import correlate
from rsrpa_gpu.methods.corrections import OC

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
BOTH = PLAIN, CORRECTED = "RSH+lrRPAx-SO2", "RSH+lrRPAx-SO2+OC"
QUICK = {"grid_level": 1, "device": "cpu"}
#: The atoms, the size of the first fragment, and that one's charge and spin.
DIMERS = {
    "bent": ("F 0 0 0; H 0.1 0 0.92; F 0 0.3 2.7; H 0.8 0.3 3.1", 2, 0, 0),
    "linear": ("F 0 0 0; H 0 0 0.92; He 0 0 2.7", 2, 0, 0),
    "mirror images": ("H 0 0 0; H 0 0 0.74; H 1.5 0 0; H 1.5 0 0.74", 2, 0, 0),
    "a radical": ("N 0 0 0; H 0.8 0.1 0.64; H -0.85 0 0.64; He 0 0.4 -2.1", 3, 0, 1),
    "an ion": ("Li 1 1 1; H 2.5 2 1; H 3 2.4 1.3", 1, 1, 0),
}


def dimer(name, basis="6-31G"):
    atoms, first, charge, spin = DIMERS[name]
    mol = molecule(atoms, basis, charge=charge, spin=spin)
    fragments = [range(first), range(first, mol.natm)]
    return mol, {"fragments": fragments, "fragment_charges": [charge, 0], "fragment_spins": [spin, 0]}


def helium(length):
    from ase.build import bulk  # a bare GPU node has no ASE

    return bulk("He", "fcc", a=length)


def plain_integral(mol, real, charge, spin):
    """Return ∫ f of one part, by stock PySCF's density on its own grid."""
    atoms = [(symbol if k in real else f"ghost-{symbol}", place) for k, (symbol, place) in enumerate(mol._atom)]
    part = molecule(atoms, mol.basis, unit="Bohr", charge=charge, spin=spin)
    mf = (dft.UKS if spin else dft.RKS)(part, xc="LR_HF(0.5)+GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS").run(conv_tol=1e-10)
    grid, density = dft.Grids(mol).build(), np.reshape(mf.make_rdm1(), (-1, mol.nao, mol.nao)).sum(axis=0)
    n, *gradient = dft.numint.eval_rho(part, dft.numint.eval_ao(part, grid.coords, deriv=1), density, xctype="GGA")
    a, b, n0 = astuple(OC)
    return grid.weights @ (-a * n**2 / (n + n0) ** 2 - b * np.square(gradient).sum(axis=0) / (n + n0) ** (4 / 3))


@pytest.mark.parametrize("name", DIMERS)
def test_its_value_is_the_printed_one(name):
    mol, split = dimer(name)
    found = rs.interaction(mol, methods=BOTH, device="cpu", **split)
    expected = plain_integral(mol, range(mol.natm), mol.charge, mol.spin)
    expected -= sum(plain_integral(mol, *fragment) for fragment in zip(*split.values()))
    assert found.corrections == {CORRECTED: {"OC": pytest.approx(expected, abs=5e-7)}} and abs(expected) > 2e-5
    assert found[CORRECTED] - found[PLAIN] == pytest.approx(expected, abs=5e-7)
    assert found.energies[CORRECTED] == found.energies[PLAIN]


def test_it_vanishes_far_apart():
    def at(distance):
        mol = molecule(f"F 0 0 0; H 0.1 0 0.92; F 0 0.3 {distance}; H 0.8 0.3 {distance + 0.4}", "6-31G")
        return rs.interaction(mol, methods=CORRECTED, **QUICK).corrections[CORRECTED]["OC"]

    # Between dipoles it follows the field that polarises them.
    assert at(2.7) > 5e-4 and at(20) / at(10) == pytest.approx(1 / 8, rel=0.15) and abs(at(200)) < 5e-8


@pytest.mark.parametrize("name", DIMERS)
def test_its_gradient_against_differences(name):
    mol, split = dimer(name)
    direction = np.random.default_rng(3).normal(size=(mol.natm, 3)) * ((0, 0, 1) if name == "linear" else 1)
    direction /= np.linalg.norm(direction)

    def correction(step):
        moved = mol.set_geom_(mol.atom_coords() + step * direction, unit="Bohr", inplace=False)
        return rs.interaction(moved, methods=CORRECTED, tol=1e-8, **QUICK, **split).corrections[CORRECTED]["OC"]

    found = rs.gradient(mol, BOTH, counterpoise=True, **QUICK, **split)
    slope = (correction(2e-3) - correction(-2e-3)) / 4e-3
    assert np.vdot(found[CORRECTED] - found[PLAIN], direction) == pytest.approx(slope, abs=5e-7) and abs(slope) > 5e-6
    energies = found.surface_energies
    assert energies[CORRECTED] - energies[PLAIN] == pytest.approx(correction(0), abs=1e-8)


def test_on_the_device(cupy):
    mol, split = dimer("an ion", "STO-3G")
    options = {"counterpoise": True, "grid_level": 1, "symmetry": False, **split}  # the host has a grid for an axis
    on_host, on_device = (rs.gradient(mol, CORRECTED, device=device, **options) for device in ("cpu", "gpu"))
    assert on_device.surface_energies == pytest.approx(on_host.surface_energies, abs=1e-7)
    np.testing.assert_allclose(on_device[CORRECTED], on_host[CORRECTED], atol=1e-6)


@pytest.mark.parametrize("command", ["energy", "gradient", "frequencies"])
def test_one_molecule_is_refused_with_the_reason(command, rsrpa):
    status, _, message = rsrpa(command, GEOMETRIES / "water_dimer.xyz", "--method", CORRECTED)
    assert status == 2 and "acts between molecules" in message and f"Take {PLAIN}," in message


@pytest.mark.parametrize("keeps_references", [True, False])
@pytest.mark.parametrize("order", [BOTH, BOTH[::-1]])
def test_the_store_shares_the_correlation(order, keeps_references, tmp_path, monkeypatch):
    mol, split = dimer("bent")
    expected = rs.interaction(mol, methods=order[1], **QUICK, **split)
    rs.interaction(mol, methods=order[0], store=tmp_path, **QUICK, **split)
    monkeypatch.setattr(correlate, "solve", None)
    if keeps_references:
        monkeypatch.setattr("rsrpa_gpu.integrals.fitted.FittedIntegrals._make_factors", None)
    else:
        shutil.rmtree(tmp_path / "references")
    for _ in range(2):
        found = rs.interaction(mol, methods=order[1], store=tmp_path, **QUICK, **split)
        assert found.interaction == pytest.approx(expected.interaction, abs=1e-9) and found.reused == 1
        monkeypatch.setattr("rsrpa_gpu.dispatch.run_job", None)


def test_one_solve_serves_both(monkeypatch):
    solved, solve = [], correlate.solve
    monkeypatch.setattr(correlate, "solve", lambda *given: solved.extend(given[1]) or solve(*given))
    mol, split = dimer("bent")
    rs.interaction(mol, methods=BOTH, **QUICK, **split)
    assert len(solved) == 3


def test_many_body_terms():
    mol = molecule("He 0 0 0; He 1.5 0 0; He 0.9 1.4 0.1", "6-31G")
    found = rs.interaction(mol, methods=BOTH, many_body=3, **QUICK)
    assert sum(found.many_body[CORRECTED].values()) == pytest.approx(found[CORRECTED], abs=1e-12)
    pair = rs.interaction(molecule("He 0 0 0; He 1.5 0 0; ghost-He 0.9 1.4 0.1", "6-31G"), methods=CORRECTED, **QUICK)
    added = found.many_body_shares[CORRECTED]["1+2"] - found.many_body_shares[PLAIN]["1+2"]
    assert added == pytest.approx(pair.corrections[CORRECTED]["OC"], rel=1e-3)


def test_a_curve_a_limit_and_an_interaction_show_it(rsrpa):
    flags = "--method", CORRECTED, "--grid-level", 1
    curve = "curve", "He", "He", "--distances", 3, 7, "--no-c6", "--basis", "cc-pVDZ", *flags
    assert "of which OC / mEh" in rsrpa(*curve)[1]
    near, far = (point["corrections"][CORRECTED]["OC"] for point in rsrpa(*curve, "--json")[1]["points"])
    assert abs(near) > 5 * abs(far) > 0
    assert "  of which OC" in rsrpa("interaction", GEOMETRIES / "water_dimer.xyz", "--basis", "STO-3G", *flags)[1]
    limit = rs.interaction(molecule("He 0 0 0; He 0 0 2"), methods=BOTH, basis="cc-pVDZ,cc-pVTZ", **QUICK)
    assert limit[CORRECTED] - limit[PLAIN] == pytest.approx(limit.by_basis["cc-pVTZ"].corrections[CORRECTED]["OC"])


def test_a_crystal_has_it_in_its_clusters():
    cell, options = helium(2.6), {"basis": "6-31G", "cutoff": 2.7, "many_body": 3, "trimer_cutoff": 2}
    found = rs.crystal(cell, BOTH, **options, **QUICK)
    added = sum(found.many_body[CORRECTED].values()) - sum(found.many_body[PLAIN].values())
    assert found.corrections == {CORRECTED: {"OC": pytest.approx(added, abs=1e-12)}} and added > 1e-5


@pytest.mark.slow
def test_binding_has_it_in_the_geometry_and_not_in_the_fragments():
    mol, split = dimer("bent")
    plain, corrected = (rs.binding(mol, name, **QUICK, **split) for name in BOTH)
    lengths = [np.linalg.norm(np.subtract(*found.minima[0].molecule.positions[::2])) for found in (plain, corrected)]
    assert lengths[1] > lengths[0] + 0.01 and corrected[CORRECTED].d_e < plain[PLAIN].d_e
    assert corrected.minima[1].wavenumbers == pytest.approx(plain.minima[1].wavenumbers, abs=0.1)
    assert corrected.corrections[CORRECTED]["OC"] > 0


def test_another_mu_than_that_of_the_fit_is_noted():
    mol, cell = molecule("He 0 0 0; He 0 0 2", "6-31G"), helium(3)
    for mu in (0.5, 0.4):
        results = (
            rs.interaction(mol, methods=CORRECTED, mu=mu),
            rs.crystal(cell, CORRECTED, basis="6-31G", cutoff=2.5, mu=mu),
        )
        assert [any("was fitted with another" in note for note in one.notes) for one in results] == [mu != 0.5] * 2


def test_light_precision_and_the_paths_of_a_large_molecule(monkeypatch):
    mol, split = dimer("bent")
    full = rs.gradient(mol, CORRECTED, counterpoise=True, device="cpu", **split)
    expected = rs.interaction(mol, methods=CORRECTED, device="cpu", **split).corrections[CORRECTED]
    monkeypatch.setattr("rsrpa_gpu.integrals.parts.LARGE_IF_LIGHT", 0)
    light = {"precision": "light", "device": "cpu", **split}
    found = rs.interaction(mol, methods=CORRECTED, **light).corrections[CORRECTED]
    assert found == pytest.approx(expected, abs=0.005 / 627.5)
    np.testing.assert_allclose(
        rs.gradient(mol, CORRECTED, counterpoise=True, **light)[CORRECTED], full[CORRECTED], atol=3e-4
    )
