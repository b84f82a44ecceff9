"""Constraints, scans and transition states through the command."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from molecules import SAMPLES, molecule
from pyscf import scf
from scipy.spatial.distance import pdist

import rsrpa_gpu as rs
from rsrpa_gpu.studies import trajectory
from rsrpa_gpu.studies.level import Level
from rsrpa_gpu.studies.surface import Point
from rsrpa_gpu.system.constraints import read_constraints
from rsrpa_gpu.system.geometry import Hold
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


CARBON_DIOXIDE = "C 0 0 0; O 0 0 1.18; O 0 0 -1.18"


def test_a_straight_molecule_can_be_bent_and_scanned():
    options = {"basis": "STO-3G", "max_force": 1e-4}
    bent = rs.optimize(molecule(CARBON_DIOXIDE), "HF", constraints="$set\nangle 2 1 3 170", **options)
    scan = rs.optimize(molecule(CARBON_DIOXIDE), "HF", constraints="$scan\nangle 2 1 3 180 160 3", **options).scan
    assert Atoms("CO2", bent.positions).get_angle(1, 0, 2) == pytest.approx(170)
    assert scan[0].energy < scan[1].energy == pytest.approx(bent.energy, abs=1e-7) and scan[2].energy > bent.energy


def test_a_scan_has_a_limit_that_its_message_names():
    with pytest.raises(rs.InputError, match="limit of a scan is 10000 points"):
        rs.optimize(molecule(CARBON_DIOXIDE), "HF", constraints="$scan\ndistance 1 2 1 2 10001")
    assert (
        len(read_constraints([Hold("scan", "distance 1 2 1 2 10000", "")], ["H", "H"], np.eye(2, 3))[0].values) == 10000
    )


def test_a_trajectory_grows_by_its_frames_and_survives_one_that_is_cut_short(tmp_path, monkeypatch):
    series = Level.of("HF", "STO-3G", {}).series(molecule(CARBON_DIOXIDE), counterpoise=False)
    steps = [series.positions * (1 + k / 100) for k in range(30)]
    written, write = [], trajectory.write_atomically
    monkeypatch.setattr(
        trajectory, "write_atomically", lambda path, text: written.append(len(text)) or write(path, text)
    )
    first = trajectory.Trajectory(tmp_path / "a.xyz", series)
    for number, positions in enumerate(steps):
        first.save(positions, Point(-number, positions, None), is_new=True)
    assert max(written) < 2 * min(written)
    first.path.write_text(first.path.read_text()[:-20])
    second = trajectory.Trajectory(tmp_path / "a.xyz", series)
    assert [second.find(x + 5e-8).energy for x in steps[:-1]] == pytest.approx(-np.arange(29))
    assert second.find(steps[-1]) is None and second.find(steps[0] + 1e-6) is None
    second.save(steps[-1], Point(-29, steps[-1], None), is_new=True)
    assert len(ase.io.read(first.path, ":")) == 30


@pytest.mark.slow
def test_the_force_that_is_shown_at_a_transition_state_is_within_the_criterion():
    found = rs.optimize(molecule("C 0 0 0; N 0 0 1.19; H 1.1 0 0.35"), transition_state=True, precision="light")
    assert found.converged and found.steps[-1][1] < 6e-6
