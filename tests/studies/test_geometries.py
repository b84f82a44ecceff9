"""Optimisations and frequencies, by the commands and through other programs' drivers."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from molecules import LOPSIDED_WATER, SAMPLES, molecule
from pyscf import scf
from pyscf.hessian import thermo

import rsrpa_gpu as rs
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.optimiser.search import minimise
from rsrpa_gpu.studies.surface import Point
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
QUICK = {"basis": "6-31G", "grid_level": 1}
FLAGS = "--basis", "6-31G", "--grid-level", "1", "--json"


def length(positions):
    return np.linalg.norm(positions[1] - positions[0])


def test_three_drivers_find_one_minimum():
    from ase import Atoms
    from ase.optimize import BFGS
    from pyscf.geomopt.geometric_solver import optimize

    from rsrpa_gpu.ase import RSRPA

    mol = molecule("H 0 0 0; H 0.4 0.4 0.6", "6-31G")
    ours = rs.optimize(mol, grid_level=3)
    theirs = optimize(rs.RPAx(rs.RSH(mol)), convergence_set="GAU_TIGHT")
    atoms = Atoms("H2", mol.atom_coords() * BOHR_IN_ANGSTROM, calculator=RSRPA(basis="6-31G"))
    BFGS(atoms, logfile=None).run(fmax=1e-3)
    found = length(theirs.atom_coords()), length(atoms.positions) / BOHR_IN_ANGSTROM
    assert ours.converged and found == pytest.approx([length(ours.positions)] * 2, abs=2e-4)
    assert np.abs(atoms.get_dipole_moment()).max() < 1e-7


def test_objects_have_the_commands_gradient():
    mol = molecule(LOPSIDED_WATER, "6-31G")
    mf, expected = rs.RSH(mol, grid_level=1).run(), rs.gradient(mol, ["RSH", "RSH+lrRPAx", "HF+MP2"], grid_level=1)
    assert mf.Gradients().kernel() == pytest.approx(expected["RSH"], abs=2e-7)
    energy, gradient = rs.RPAx(mf).nuc_grad_method().as_scanner()(mol)
    assert energy == pytest.approx(rs.RPAx(mf).run().e_tot, abs=1e-7) == rs.RPAx(mf).as_scanner()(mol)
    assert gradient == pytest.approx(expected["RSH+lrRPAx"], abs=2e-7)
    stock = scf.RHF(mol).run(conv_tol=1e-11)
    assert rs.MP2(stock).Gradients().kernel() == pytest.approx(stock.MP2(frozen=1).run().Gradients().kernel(), abs=2e-5)
    stock.get_hcore = lambda *_: 1.001 * scf.hf.get_hcore(mol)
    with pytest.raises(rs.InputError, match="Hamiltonian"):
        rs.MP2(stock).as_scanner()
    with pytest.raises(rs.InputError, match="UHF or UKS"):
        rs.MP2(scf.ROHF(molecule("Li", spin=1))).Gradients()
    exact = rs.RSH(mol, grid_level=1, integrals="exact").run()
    assert exact.nuc_grad_method().set(grid_response=True).kernel() == pytest.approx(expected["RSH"], abs=2e-5)


def test_an_optimisation_goes_on_and_its_output_is_the_same_system(rsrpa, tmp_path):
    start, output = tmp_path / "in.xyz", tmp_path / "out.xyz"
    start.write_text('3\nfragments="1,2-3" charge_a=1 charge_b=0\nLi 0 0 0\nD 2.1 0.4 0\nH 2.1 -0.38 0.1\n')
    command = "optimize", start, "--output", output, "--method", "HF+MP2", *FLAGS
    status, first, message = rsrpa(*command, "--max-steps", "2")
    assert status == 1 and not first["converged"] and "again" in message
    assert [c.position for c in read_geometry(output).centres] == pytest.approx(np.array(first["positions"]))
    status, second, message = rsrpa(*command)
    assert status == 0 and second["converged"] and message.count("from the trajectory") == 2
    assert second["steps"][-1]["largest_force"] < 6e-6
    assert (tmp_path / "out.trajectory.xyz").read_text().count("energy=") == len(second["steps"])
    saved = read_geometry(output)
    assert (saved.charge, saved.spin, saved.fragments, saved.fragment_charges) == (1, 0, ((0,), (1, 2)), (1, 0))
    assert saved.centres[1].mass == pytest.approx(2.0141, abs=1e-4)
    energy = rsrpa("energy", output, "--method", "HF+MP2", *FLAGS)[1]["energies"]["HF+MP2"]["e_tot"]
    assert energy == pytest.approx(second["energy"], abs=1e-8)


def test_frequencies_are_those_of_pyscfs_hessian(tmp_path):
    mol = molecule(LOPSIDED_WATER, "STO-3G")
    with ThreadPoolExecutor(1) as pool:
        found = rs.frequencies(mol, "HF", store=tmp_path, executor=pool)
    masses, hessian = np.array(found.to_dict()["masses"]), scf.RHF(mol).run(conv_tol=1e-12).Hessian().kernel()
    assert found["HF"].wavenumbers == pytest.approx(
        thermo.harmonic_analysis(mol, hessian, mass=masses)["freq_wavenumber"], abs=0.3
    )
    assert any("not stationary" in note for note in found.notes)
    assert rs.frequencies(mol, "HF", store=tmp_path).reused == 19


def test_a_fragment_is_not_computed_again_while_another_moves(caplog):
    with caplog.at_level("INFO", "rsrpa_gpu"):
        rs.frequencies(molecule("He 0 0 0; Ne 0.3 0.4 3", "6-31G"), "HF", counterpoise=True)
    assert caplog.text.count("He in its own basis") == caplog.text.count("Ne in its own basis") == 1


def test_isotopes_intensities_and_modes(rsrpa, tmp_path):
    found = {}
    for label in "HD":
        (path := tmp_path / "hf.xyz").write_text(f"2\n\nF 0 0 0\n{label} 0.3 0.6 0.6\n")
        flags = "--method", "HF", "--molden", tmp_path / "modes", "--store", tmp_path / "store", *FLAGS
        found[label] = rsrpa("frequencies", path, *flags)[1]
    light, heavy = (found[label]["vibrations"]["HF"] for label in "HD")
    reduced = [np.prod(found[label]["masses"]) / sum(found[label]["masses"]) for label in "HD"]
    assert light["wavenumbers"][0] / heavy["wavenumbers"][0] == pytest.approx((reduced[1] / reduced[0]) ** 0.5)
    dipoles = [scf.RHF(molecule(f"F 0 0 0; H 0 0 {r}", "6-31G")).run().dip_moment(verbose=0)[2] for r in (0.895, 0.905)]
    assert light["intensities"] == pytest.approx([42.2561 * (np.diff(dipoles)[0] / 0.01) ** 2 / reduced[0]], rel=2e-3)
    assert heavy["zero_point_energy"] == pytest.approx(heavy["wavenumbers"][0] / 2 / 219474.63)
    assert (tmp_path / "modes").read_text().count("vibration") == 1
    assert rsrpa("frequencies", path, "--dry-run", *FLAGS)[1]["geometries"] == 13


def test_the_gradient_command_and_the_qcschema_driver(rsrpa, tmp_path):
    atoms = {"symbols": ["Li", "H"], "geometry": [0, 0, 0, 1, 2, 2]}
    task = {"molecule": atoms, "driver": "gradient", "model": {"method": "HF+RPAx", "basis": "6-31G"}}
    (tmp_path / "task.json").write_text(json.dumps(task))
    (path := tmp_path / "lih.xyz").write_text("2\nunit=bohr\nLi 0 0 0\nH 1 2 2\n")
    data = rsrpa("gradient", path, "--method", "HF+RPAx", *FLAGS)[1]
    answer = json.loads(rsrpa("qcschema", tmp_path / "task.json")[1])["return_result"]
    assert np.ravel(answer) == pytest.approx(np.ravel(data["gradients"]["HF+RPAx"]), abs=1e-8)
    assert np.cross(data["dipoles"]["HF+RPAx"], [1, 2, 2]) == pytest.approx(0, abs=1e-8)
    assert "dipole / a.u." in rsrpa("gradient", path, "--method", "HF", "--basis", "6-31G")[1]


def test_ghosts_and_lone_atoms_are_not_moved():
    with pytest.raises(rs.InputError, match="One atom"):
        rs.optimize(molecule("He"))
    for function in (rs.optimize, rs.frequencies, rs.binding):
        with pytest.raises(rs.InputError, match="Ghost"):
            function(molecule("H 0 0 0; H 0 0 0.7; ghost-H 0 1 1"))


@pytest.mark.slow
@pytest.mark.parametrize(("element", "start"), [("Ar", 3.7), ("Mg", 4.3)])
def test_a_counterpoise_optimisation_ends_at_the_curves_minimum(element, start):
    mol = molecule(f"{element} 0 0 0; {element} 0 0 {start}", "aug-cc-pVDZ")
    expected = rs.curve((element, element), c6=False)["RSH+lrRPAx"].r_e
    assert length(rs.optimize(mol, counterpoise=True).positions) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_start_beyond_the_inflection_does_not_crawl(seed):
    """Lennard-Jones atoms, as weakly bound as Ar2. Out there the curvature is negative."""
    count, visited = 2 + seed, []

    def evaluate(positions):
        bonds = positions[:, None] - positions
        squares = (bonds**2).sum(axis=2) + np.diag([np.inf] * count)
        sixth = (7.1**2 / squares) ** 3
        visited.append(4e-4 * (sixth**2 - 2 * sixth).sum() / 2)
        return Point(visited[-1], np.einsum("ij,ijx->ix", 48e-4 * (sixth - sixth**2) / squares, bonds), None)

    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1], [-5 / 3, -5 / 3, -5 / 3]]) * 9 / 8**0.5
    minimise(
        evaluate, ["Ar"] * count, corners[:count] + 0.1 * np.random.default_rng(seed).normal(size=(count, 3)), 6e-6
    )
    assert len(visited) < 15 * count and visited[-1] / 4e-4 == pytest.approx([-1, -3, -6, -9.103852][seed], abs=2e-3)


def test_neon_from_beyond_the_inflection(rsrpa, tmp_path):
    (path := tmp_path / "ne2.xyz").write_text("Ne 0 0 0\nNe 0 0 3.8")
    result = rs.optimize(path)
    assert result.converged and len(result.steps) <= 15 and length(result.positions) == pytest.approx(6.21, abs=0.01)


def test_a_nearly_linear_molecule_keeps_all_its_modes():
    found = rs.frequencies(SAMPLES / "hehf_bent.xyz", "HF", basis="3-21G")
    assert found.vibrations["HF"].wavenumbers == pytest.approx([97.6, 97.6, 104.6, 4074.9], abs=0.2)


@pytest.mark.parametrize("name", ["df_hess.coord", "df_readiso.gjf"])
def test_the_masses_of_a_file_are_used_and_shown(rsrpa, name):
    text = rsrpa("frequencies", SAMPLES / name, "--method", "HF", "--basis", "6-31G")[1]
    # Against PySCF's analytic Hessian. Differences of gradients are off by 0.1/cm.
    assert float(re.search(r"(?m)^1 +([0-9.]+) +[0-9.]+$", text)[1]) == pytest.approx(2996.4, abs=0.2)
    assert "2.0141" in text


def test_a_calculator_with_a_store_goes_into_a_trajectory(tmp_path):
    from ase import Atoms, io
    from ase.optimize import BFGS

    from rsrpa_gpu.ase import RSRPA

    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 0.8)], calculator=RSRPA("HF", basis="STO-3G", store=tmp_path / "store"))
    BFGS(atoms, logfile=None, trajectory=str(tmp_path / "h2.traj")).run(fmax=1e-2)
    assert io.read(tmp_path / "h2.traj").get_distance(0, 1) == pytest.approx(0.712, abs=1e-3)
