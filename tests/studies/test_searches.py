"""Constraints, scans and transition states through the command."""

import ase.io
import numpy as np
import pytest
from molecules import SAMPLES, molecule
from pyscf import scf
from scipy.spatial.distance import pdist

import rsrpa_gpu as rs
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
FLAGS = "--method", "HF", "--basis", "STO-3G"
WATER = "O 0 0 0\nH 0.96 0 0\nH -0.2 0.95 0\n"


def test_a_bond_that_a_gaussian_input_holds():
    """The value is that of PySCF with geomeTRIC."""
    found = rs.optimize(SAMPLES / "water_held.gjf", "HF", basis="6-31G")
    assert found.energy == pytest.approx(-75.946879, abs=2e-6) and not any("applied" in note for note in found.notes)


def test_a_scan_goes_on_after_a_stop(rsrpa, tmp_path):
    (path := tmp_path / "in.xyz").write_text(WATER)
    (held := tmp_path / "held.txt").write_text("$freeze\nxyz 1\n$scan\nangle 2 1 3 100 180 3\n")
    command = "optimize", path, "--constraints", held, "--output", tmp_path / "out.xyz", *FLAGS
    assert rsrpa(*command, "--max-steps", 2)[0] == 1
    status, data, message = rsrpa(*command, "--json")
    assert status == 0 and message.count("from the trajectory") == 2 and data["held"]["x 1"] == 0
    frames = ase.io.read(tmp_path / "out.scan.xyz", ":")
    assert [frame.get_angle(1, 0, 2) for frame in frames] == pytest.approx([100, 140, 180], abs=1e-4)
    assert [point["values"]["angle 2 1 3"] for point in data["scan"]] == pytest.approx([100, 140, 180])
    for frame, point in zip(frames, data["scan"]):
        mf = scf.RHF(molecule(list(zip(frame.symbols, frame.positions)), "STO-3G")).run()
        along = np.vdot(mf.Gradients().kernel()[1], frame.positions[1])
        assert mf.e_tot == pytest.approx(point["energy"], abs=1e-5) and abs(along) < 3e-5
        assert np.abs(frame.positions[0]).max() < 1e-8
    assert "angle 2 1 3 / degree" in rsrpa(*command)[1]


def test_a_bad_constraint_stops_before_any_work(rsrpa, tmp_path):
    (path := tmp_path / "in.xyz").write_text(WATER)
    for constraints, cause in (("$freeze; distance 1 4", "no atom 4"), (tmp_path / "absent", "Cannot read")):
        status, _, message = rsrpa("optimize", path, "--constraints", constraints, "--output", tmp_path / "o.xyz")
        assert status == 2 and cause in message and not (tmp_path / "o.xyz").exists()


def test_rigid_fragments_on_the_counterpoise_surface():
    mol = molecule("Li 0 0 0; H 2.2 0.45 0.1; H 2.0 -0.4 0", "6-31G", charge=1)
    found = rs.optimize(mol, "HF", rigid=True, counterpoise=True, fragments="1,2-3", fragment_charges=[1, 0])
    first, second, bond = pdist(found.positions)
    assert found.converged and bond == pytest.approx(pdist(mol.atom_coords())[2], abs=1e-7)
    assert first == pytest.approx(second, abs=5e-3)


def test_the_inversion_of_ammonia(rsrpa, tmp_path):
    (path := tmp_path / "in.xyz").write_text("N 0 0 0.15\nH 1 0 0\nH -0.5 0.85 0\nH -0.48 -0.87 0\n")
    status, data, _ = rsrpa("optimize", path, "--transition-state", "--output", tmp_path / "ts.xyz", "--json", *FLAGS)
    assert status == 0 and any("1 imaginary mode," in note and "rsrpa frequencies" in note for note in data["notes"])
    positions = np.array(data["positions"])
    assert np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)[2] * BOHR_IN_ANGSTROM < 1e-3
    status, text, _ = rsrpa("frequencies", tmp_path / "ts.xyz", *FLAGS)
    assert "symmetry number 6" in text and "without 1 imaginary mode" in text and "left out" in text
