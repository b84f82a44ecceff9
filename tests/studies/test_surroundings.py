import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, molecule
from pyscf import dft, mp, qmmm, scf
from scipy.spatial.transform import Rotation

import rsrpa_gpu as rs
from rsrpa_gpu.files.point_charges import read_point_charges
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

CHARGES = np.array([[-0.8, 0.3, 0.2, 2.9], [0.4, 1.0, -0.4, 3.4], [0.6, -2.4, 1.1, -1.0]])
DIMER = GEOMETRIES / "water_dimer.xyz"
XC = "RSH(0.5,1,-1)+GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS"
SMALL = {"basis": "6-31G", "device": "cpu"}
pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")


def surrounded(mf, point_charges=None, solvent=None):
    if point_charges is not None:
        mf = qmmm.mm_charge(mf, point_charges[:, 1:], point_charges[:, 0])
    if solvent:
        mf = mf.PCM()
        mf.with_solvent.solvent = solvent
    return mf.run(conv_tol=1e-11)


@pytest.mark.parametrize("around", [{"point_charges": CHARGES}, {"solvent": "DMSO"}], ids=["charges", "solvent"])
def test_it_is_stock_pyscfs_rsh_with_the_printed_formula(around):
    mol = molecule(LOPSIDED_WATER, "6-31G")
    stock = surrounded(dft.RKS(mol, xc=XC), **around)
    found = rs.energy(mol, integrals="exact", device="cpu", **around)["RSH+lrRPAx"]
    assert found.e_tot == pytest.approx(stock.e_tot + rs.plain_correlation(stock, "RPAx", frozen=1), abs=5e-6)
    assert abs(found.e_ref - dft.RKS(mol, xc=XC).run().e_tot) > 1e-3


def test_both_at_once_around_an_open_shell():
    mol, around = molecule(AMINO, "6-31G", spin=1), {"point_charges": CHARGES, "solvent": "water"}
    stock = scf.UHF(mol).PCM()
    found = rs.energy(mol, "HF+MP2", integrals="exact", device="cpu", **around)["HF+MP2"]
    core = qmmm.mm_charge(scf.UHF(mol), CHARGES[:, 1:], CHARGES[:, 0])
    stock.get_hcore, stock.energy_nuc = core.get_hcore, core.energy_nuc
    assert found.e_ref == pytest.approx(stock.run(conv_tol=1e-11).e_tot, abs=1e-7)
    assert found.e_corr == pytest.approx(mp.UMP2(stock.undo_solvent(), frozen=1).kernel()[0], abs=1e-6)


def test_a_linear_molecule_is_not_turned_and_twins_are_not_shared():
    atoms = ["He 0 0 0", "He 1.5 1.5 1.5"]
    parts = ("; ".join(atoms), f"{atoms[0]}; ghost-{atoms[1]}", f"ghost-{atoms[0]}; {atoms[1]}")
    whole, first, second = (surrounded(scf.RHF(molecule(one)), CHARGES).e_tot for one in parts)
    found = rs.interaction(molecule(parts[0]), method="HF", integrals="exact", device="cpu", point_charges=CHARGES)
    assert found["HF"] == pytest.approx(whole - first - second, abs=1e-9)


def test_a_ghost_makes_no_cavity():
    far = {"solvent": "water", "integrals": "exact", "device": "cpu"}
    basis = {"F": "6-31G", "ghost-He": [[0, [50.0, 1.0]]]}
    alone, with_ghost = (molecule(atoms, basis, charge=-1) for atoms in ("F 0 0 0", "F 0 0 0; ghost-He 0 0 2"))
    assert rs.energy(with_ghost, "HF", **far)["HF"].e_tot == pytest.approx(
        rs.energy(alone, "HF", **far)["HF"].e_tot, abs=1e-6
    )


def test_a_large_molecule_whose_parts_go_in_step(monkeypatch):
    options = {"method": "RSH", "point_charges": np.add(CHARGES, [0, 0, 3, 0]), **SMALL}
    plain = rs.interaction(DIMER, **options)["RSH"]
    monkeypatch.setattr("rsrpa_gpu.integrals.parts.is_large", lambda *_, **__: True)
    monkeypatch.setattr("rsrpa_gpu.reference.levels.is_large", lambda *_, **__: True)
    assert rs.interaction(DIMER, **options)["RSH"] == pytest.approx(plain, abs=2e-6)


@pytest.mark.parametrize(("method", "counterpoise"), [("RSH+lrRPAx", False), ("PBE+RPA", False), ("HF+MP2", True)])
def test_the_gradient_agrees_with_differences_on_the_atoms_and_on_the_charges(method, counterpoise):
    mol = molecule(LOPSIDED_WATER + "; He 0 2.5 0" * counterpoise, "6-31G")
    rng, step = np.random.default_rng(0), 1e-3
    of_atoms, of_charges = rng.normal(size=(mol.natm, 3)), rng.normal(size=(3, 3))

    def at(shift):
        moved = mol.set_geom_(mol.atom_coords() + shift * of_atoms, "Bohr", inplace=False)
        charges = CHARGES[:, 0], CHARGES[:, 1:] + shift * BOHR_IN_ANGSTROM * of_charges
        return rs.gradient(moved, method, point_charges=charges, counterpoise=counterpoise, tol=1e-8, device="cpu")

    found, up, down = map(at, (0, step / 2, -step / 2))
    slope = np.vdot(found[method], of_atoms) + np.vdot(found.charge_gradients[method], of_charges)
    assert slope == pytest.approx((up.surface_energies[method] - down.surface_energies[method]) / step, abs=3e-6)
    assert np.abs(found[method].sum(axis=0)).max() > 1e-3
    assert found[method].sum(axis=0) == pytest.approx(-found.charge_gradients[method].sum(axis=0), abs=1e-6)


def test_nothing_changes_if_all_is_turned_together():
    mol, turn = molecule("F 0 0 0; H 0 0 0.92", "6-31G"), Rotation.random(random_state=1).as_matrix()
    turned = mol.set_geom_(mol.atom_coords() @ turn + 1 / BOHR_IN_ANGSTROM, "Bohr", inplace=False)
    first = rs.gradient(mol, "HF+MP2", point_charges=CHARGES, device="cpu")
    second = rs.gradient(turned, "HF+MP2", point_charges=(CHARGES[:, 0], CHARGES[:, 1:] @ turn + 1), device="cpu")
    assert second.surface_energies == pytest.approx(first.surface_energies, abs=1e-9)
    assert second["HF+MP2"] == pytest.approx(first["HF+MP2"] @ turn, abs=1e-7)
    # The points of the cavity's surface do not turn with it.
    in_solvent = [rs.energy(one, "HF", solvent="water", device="cpu")["HF"].e_tot for one in (mol, turned)]
    assert in_solvent[0] == pytest.approx(in_solvent[1], abs=2e-5)


def test_ase_gets_the_forces_on_the_charges():
    from ase import Atoms, units  # which a bare GPU node lacks

    from rsrpa_gpu.ase import RSRPA

    atoms = Atoms("HF", [[0, 0, 0], [0, 0.1, 0.92]], calculator=RSRPA("HF", point_charges=CHARGES, **SMALL))
    expected = rs.gradient(atoms, "HF", point_charges=CHARGES, **SMALL).charge_gradients["HF"]
    assert atoms.calc.get_property("charge_forces", atoms) == pytest.approx(-expected * units.Hartree / units.Bohr)
    before = atoms.get_potential_energy()
    atoms.calc.set(point_charges=CHARGES * [2, 1, 1, 1])
    assert abs(atoms.get_potential_energy() - before) > 1e-3


def test_both_enter_the_key_of_the_store_and_of_its_scfs(tmp_path):
    mol, moved = molecule(LOPSIDED_WATER), np.add(CHARGES, [0, 0, 0, 1e-4])
    cases = [{}, {"point_charges": CHARGES}, {"point_charges": moved}, {"solvent": "water"}, {"solvent": "toluene"}]
    found = [rs.energy(mol, "HF", store=tmp_path, symmetry=False, **SMALL, **case) for case in cases]
    assert len({one["HF"].e_tot for one in found}) == len(cases)
    assert rs.energy(mol, "HF", store=tmp_path, solvent="Water", **SMALL).reused == 1


def test_on_the_device(cupy):
    mol = molecule(LOPSIDED_WATER, "6-31G")
    host, device = (rs.gradient(mol, point_charges=CHARGES, device=side) for side in ("cpu", "gpu"))
    assert device["RSH+lrRPAx"] == pytest.approx(host["RSH+lrRPAx"], abs=2e-6)
    host, device = (rs.energy(mol, ["RSH+lrMP2", "HF"], solvent="water", device=side) for side in ("cpu", "gpu"))
    assert device.devices["scf"] == "gpu"
    for name in host.energies:
        assert device[name].e_tot == pytest.approx(host[name].e_tot, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "2\n-0.8 -100.5 -200.25 2.9\n0.4 1.0 1234.5 3.4\n",
        "2 # charges\r\n\r\n-8.0D-1, -100.5, -200.25, 2.9\r\n.4 1 1234.5 3.4",
        "REMARK 1 PQR\nATOM      1  O   HOH A   1    -100.500-200.250   2.900 -0.8000 1.7700\n"
        "HETATM10002  H1  HOH     1       1.0001234.500   3.400  0.4000 0.0000\nTER\nEND\n",
        "ATOM 1 O HOH 1 -100.5 -200.25 2.9 -0.8 1.77 O\nATOM 2 H1 HOH 1 1.0 1234.5 3.4 0.4 0.0 H\n",
    ],
)
def test_the_files(tmp_path, text):
    (tmp_path / "q").write_text(text)
    found = read_point_charges(tmp_path / "q")
    assert list(found.charges) == [-0.8, 0.4]
    assert found.positions * BOHR_IN_ANGSTROM == pytest.approx(np.array([[-100.5, -200.25, 2.9], [1, 1234.5, 3.4]]))


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("1\n0.5 -1.551 -0.1145 0.1\n", "energy", "from atom 1 (O)"),
        ("3\n0.5 0 0 4\n0.5 0 0 5\n", "energy", "announces 3 charges and holds 2"),
        ("2\n0.5 0 0 4\n0.5 0 0", "energy", "line 3"),
        ("1\nnan 0 0 4\n", "energy", "not a number"),
        ("ATOM      1  O   HOH A   1       1.000   2.000   3.000 -0.8", "energy", "cut short"),
        ("ATOM      1  O   HOH A   1       1.000   2.000   3.000  1.00 20.00           O", "energy", "PDB file"),
        ("1\n0.5 0 0 4\n", "frequencies", "--point-charges does not work"),
        ("1\n0.5 0 0 4\n", "binding", "--point-charges does not work"),
        ("1\n0.5 0 0 4\n", "optimize --output {}.xyz", "--point-charges does not work"),
        ("1\n0.5 0 0 4\n", "curve", "--point-charges"),
        ("1\n0.5 0 0 4\n", "crystal", "--point-charges does not work"),
        ("1\n0.5 0 0 4\n", "energy --solvent watr", "Did you mean water"),
        ("1\n0.5 0 0 4\n", "gradient --solvent water", "no analytic gradient with --solvent"),
        ("1\n0.5 0 0 4\n", "energy --solvent water --method PBE+RPA", "PBE+RPA does not work"),
    ],
)
def test_a_clear_error_comes_before_any_scf(model, rsrpa, tmp_path, text, words, message):
    (path := tmp_path / "q").write_text(text)
    command, *flags = words.format(path).split()
    status, _, error = rsrpa(command, DIMER, "--point-charges", path, *flags)
    assert status == 2 and message in error and not model.jobs


def test_the_second_order_solver_feels_the_solvent(monkeypatch):
    def one_cycle(convergence, guess):
        convergence.mf.run(max_cycle=1).max_cycle = 50

    mol, options = molecule(LOPSIDED_WATER), {"solvent": "water", **SMALL}
    expected = rs.energy(mol, "HF", **options)["HF"].e_tot
    monkeypatch.setattr("rsrpa_gpu.reference.convergence.Convergence._polish", lambda self, sturdy: self._take(sturdy))
    monkeypatch.setattr("rsrpa_gpu.reference.convergence.Convergence._iterate_patiently", one_cycle)
    found = rs.energy(mol, "HF", **options)
    assert "second-order solver" in " ".join(found.notes) and found["HF"].e_tot == pytest.approx(expected, abs=1e-8)
