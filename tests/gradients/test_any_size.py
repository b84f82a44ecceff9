"""Gradients with a truncation, with the parts of a large molecule, and on the device."""

import json
import subprocess
import sys

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, STANDIN, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.engine import job
from rsrpa_gpu.integrals import parts

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
TRUNCATED = ["RSH+lrRPAx", "RSH+lrRPAx-SO2", "RSH+lrSOSEX"]
COMPLEXES = {"closed": f"{LOPSIDED_WATER}; He 0.3 2.4 1", "open": f"{AMINO}; He 0.3 2.4 1"}


def differences(first, second):
    arrays = ((one.gradients[name], one.dipoles[name][None]) for one in (first, second) for name in first.gradients)
    return np.abs(np.subtract(*np.split(np.array([np.vstack(pair) for pair in arrays]), 2)))


@pytest.mark.parametrize("solver", ["dense", "subspace"])
@pytest.mark.parametrize("shell", COMPLEXES)
def test_a_truncation_that_keeps_everything_is_the_whole_space(shell, solver):
    mol, options = molecule(COMPLEXES[shell], "6-31G", spin=None), {"grid_level": 0, "solver": solver}
    methods = ["HF+RPAx", "HF+SOSEX"] if solver == "dense" else ["HF+RPAx-SO2", "HF+SOSEX"]
    whole, kept = (rs.gradient(mol, methods, truncate=threshold, **options) for threshold in (None, 1e-15))
    assert kept.energies[methods[0]].excitations_kept and differences(whole, kept).max() < 3e-6


@pytest.mark.parametrize(
    ("atoms", "basis", "state"),
    [
        ("H 0 0 0; H 0 0.3 1", "6-31G", {"charge": 1, "spin": 1}),
        ("He 0 0 0; He 0 0.3 2", "STO-3G", {}),
        ("Li 0 0 0; H 0 0.3 2", "STO-3G", {"spin": 2}),
    ],
    ids=["one electron", "no virtuals", "no beta valence"],
)
def test_few_orbitals_on_either_side(standin, atoms, basis, state):
    mol, options = molecule(atoms, basis, **state), {"methods": TRUNCATED[::2], "symmetry": False, "grid_level": 0}
    whole = rs.gradient(mol, device="cpu", **options)
    for device in ("cpu", "gpu"):
        assert differences(whole, rs.gradient(mol, device=device, truncate=1e-14, **options)).max() < 2e-6


def test_the_error_follows_the_threshold(tmp_path):
    path, options = GEOMETRIES / "water_dimer.xyz", {"grid_level": 1, "store": tmp_path}
    whole = rs.gradient(path, **options)
    normal, tight = (rs.gradient(path, truncate=name, **options) for name in ("normal", "tight"))
    assert normal.energies["RSH+lrRPAx"].excitations_kept < 0.6 * normal.energies["RSH+lrRPAx"].excitations
    errors = [found["RSH+lrRPAx"] - whole["RSH+lrRPAx"] for found in (normal, tight)]
    assert np.abs(errors[0]).max() < 5e-5 and np.abs(errors[1]).max() < 1e-5
    assert max(np.linalg.norm(error[:3].sum(axis=0)) for error in errors) < 1e-5
    assert differences(whole, normal)[:, -1].max() < 3e-4


@pytest.mark.slow
def test_a_truncated_counterpoise_gradient_of_a_radical():
    mol = molecule(COMPLEXES["open"], {"N": "aug-cc-pVDZ", "default": "6-31G"}, spin=1)
    whole, light = (rs.gradient(mol, counterpoise=True, precision="light", truncate=t) for t in ("none", "normal"))
    assert 1e-8 < differences(whole, light)[:, :-1].max() < 5e-5


@pytest.mark.parametrize(("precision", "shell"), [("full", "closed"), ("light", "closed"), ("full", "open")])
def test_the_parts_of_a_large_molecule_give_the_plain_gradient(monkeypatch, precision, shell):
    mol = molecule(COMPLEXES[shell].replace("2.4 1", "5.4 1"), "6-31+G*", spin=None)
    options = {"precision": precision, "truncate": "none", "grid_level": 1}
    plain = rs.gradient(mol, **options)
    for module, name in ((parts, "LARGE"), (parts, "LARGE_IF_LIGHT"), (job, "_COSTLY_SCF")):
        monkeypatch.setattr(module, name, 0)
    assert 0 < differences(plain, rs.gradient(mol, **options))[:, :-1].max() < (1e-6 if precision == "full" else 3e-6)


@pytest.mark.parametrize(
    ("atoms", "spin", "counterpoise"),
    [
        ("O 0 0 0; H 0.76 0 0.59; H -0.76 0 0.59", 0, False),
        ("H 1.3 0.4 0; H 1.7 -0.2 0; H -1.7 0.2 0; H -1.3 -0.4 0; He 0 0 2; He 0 0 -2", 0, False),
        ("H 1.3 0.4 0; H 1.7 -0.2 0; H -1.7 0.2 0; H -1.3 -0.4 0; He 0 0 2; He 0 0 -2", 0, True),
        ("N 0 0 0; H 0 0.8 0.64; H 0 -0.8 0.64", 1, False),
    ],
)
def test_symmetry_changes_nothing(monkeypatch, atoms, spin, counterpoise):
    mol = molecule(atoms, "6-31G", spin=spin)
    for solver in ("dense", "subspace"):
        monkeypatch.setattr(parts, "LARGE", 0 if solver == "subspace" else parts.LARGE)  # which screens the pairs
        # With symmetry, a linear fragment has another grid.
        methods = ["HF+RPAx"] if counterpoise else ["RSH+lrRPAx", "HF+RPA", "HF+SOSEX"]
        options = {"methods": methods, "solver": solver, "counterpoise": counterpoise, "grid_level": 0}
        assert (
            differences(rs.gradient(mol, **options), rs.gradient(mol, symmetry=False, **options))[:, :-1].max() < 1e-6
        )


@pytest.mark.parametrize("method", ["HF+MP2", "RSH+lrMP2"])
def test_symmetry_with_a_nearly_singular_fitting_basis(monkeypatch, method):
    """Two atoms have fitting functions midway between them."""
    mol = molecule("H 0 0 0; H 0 0 0.72", "aug-cc-pVDZ")
    found = rs.gradient(mol, method)
    monkeypatch.setattr("rsrpa_gpu.engine.derivatives._orbits", lambda *_: None)
    assert differences(found, rs.gradient(mol, method)).max() < 2e-8


def test_a_state_that_breaks_the_symmetry_keeps_its_forces():
    """The two electrons of stretched H2 sit on different atoms, and the third one's spin tells those apart."""
    mol = molecule("H 1.5 0 0; H -1.5 0 0; H 0 1.9 0", "6-31G", spin=1)
    options = {"fragments": "1,2,3", "fragment_spins": [1, 1, 1], "spin": 1}
    found, plain = (rs.gradient(mol, "HF+MP2", symmetry=symmetry, **options) for symmetry in (True, False))
    assert differences(found, plain).max() < 1e-6 and np.abs(found["HF+MP2"][2, 0]) > 1e-4


@pytest.mark.parametrize(
    ("shell", "options"),
    [
        ("closed", {"methods": ["RSH+lrRPAx", "PBE+RPA", "HF+SOSEX"], "solver": "subspace"}),
        ("open", {"methods": TRUNCATED[1:], "precision": "light"}),
    ],
)
def test_the_device_gives_the_cpus_gradient(each_gpu4pyscf, shell, options):
    mol = molecule(COMPLEXES[shell], {"default": "6-31G", "He": "ano@2s1p", "N": "6-31G*"}, spin=None)
    on_gpu, on_cpu = (rs.gradient(mol, device=device, grid_level=0, **options) for device in ("gpu", "cpu"))
    assert set(on_gpu.devices.values()) == {"gpu"} and "gradient" in on_gpu.devices
    assert differences(on_gpu, on_cpu)[:, :-1].max() < 1e-6


def test_the_device_with_graded_factors_that_spill(standin, monkeypatch):
    mol, options = molecule(COMPLEXES["closed"], "6-31G*", cart=True), {"grid_level": 0, "truncate": "tight"}
    expected = rs.gradient(mol, device="cpu", **options)
    monkeypatch.setattr(parts, "LARGE", 0)
    monkeypatch.setattr("rsrpa_gpu.engine.plan.Room", lambda *_: parts.Room(1e5, 0, 1e5))
    standin.state.float64_slowness = 64
    assert differences(expected, rs.gradient(mol, device="gpu", **options))[:, :-1].max() < 1e-6
    assert standin.state.streamed > 0


def test_a_gradient_that_the_device_cannot_do_says_so(standin):
    mol = molecule("H 0 0 0; H 0 0.1 0.8; He 2 0 0", {"H": "6-31G", "He": [[0, [1.0, 1.0]], [5, [1.0, 1.0]]]})
    on_gpu, on_cpu = (rs.gradient(mol, device=d, grid_level=0, truncate="normal") for d in ("gpu", "cpu"))
    assert (on_gpu.devices["correlation"], on_gpu.devices["gradient"]) == ("gpu", "cpu")
    assert any("The gradient ran on the CPU" in note for note in on_gpu.notes)
    assert differences(on_gpu, on_cpu).max() < 1e-6


@pytest.mark.parametrize("name", ["fill_int3c2e_ip1", "fill_int3c2e_ipaux", "fill_int2c2e_ip1", "GDFTeval_gto"])
def test_a_wrong_derivative_on_the_device_is_caught(standin, monkeypatch, name):
    from gpu4pyscf_on_host import FUNCTIONS
    from gpu4pyscf_on_host.integrals import Shells
    from gpu4pyscf_on_host.pointers import at

    right = FUNCTIONS[name]

    def wrong(*arguments):
        right(*arguments)
        if name == "fill_int2c2e_ip1":
            at(arguments[0], Shells.of(arguments[1]).starts[-1] ** 2)[:] *= 1.0001
        elif name.startswith("fill"):
            at(arguments[0], arguments[-2] * arguments[-1])[:] *= 1.0001
        elif arguments[2] == 2:
            at(arguments[1], 10, arguments[8], arguments[5])[5] *= 1.001

    monkeypatch.setitem(FUNCTIONS, name, wrong)
    with pytest.raises(rs.DeviceError, match="derivatives"):
        rs.gradient(molecule(LOPSIDED_WATER, "STO-3G"), "RSH", grid_level=0, device="gpu")


def test_the_stand_in_lays_derivatives_out_as_gpu4pyscf_expects(standin):
    """Its own int1e_ipnuc uses the same kernel."""
    mol = molecule(LOPSIDED_WATER, "6-31G*")
    rs.energy(mol, "HF", device="gpu")
    from gpu4pyscf.grad.rhf import int1e_ipnuc

    assert int1e_ipnuc(mol).get() == pytest.approx(mol.intor("int1e_ipnuc"), abs=1e-9)


@pytest.mark.slow
def test_the_host_is_idle_during_a_gradient():
    words = "gradient", GEOMETRIES / "water_dimer.xyz", "--precision", "light"
    done = subprocess.run([sys.executable, STANDIN / "ledger.py", *words], capture_output=True, check=True)
    ledger = json.loads(done.stdout)
    host, device = (sum(stages.values()) for stages in ledger["operations"].values())
    # The checks' samples have a fixed size, which only so small a job notices.
    assert 0 < host - ledger["checks"]["host"] < 0.002 * device


def test_a_gradient_stays_within_the_devices_plan(standin, rsrpa, tmp_path):
    molecule(COMPLEXES["closed"]).tofile(str(path := tmp_path / "complex.xyz"))
    flags = "gradient", path, "--basis", "cc-pVDZ", "--precision", "light", "--device", "gpu", "--device-memory", 400
    plan = rsrpa(*flags, "--dry-run", "--json")[1]["dry_run"][0]["plans"][0]
    standin.reset()
    assert rsrpa(*flags)[0] == 0 and standin.state.peak <= 1e6 * plan["device_mb"]


@pytest.mark.slow
def test_a_gradient_of_the_coronene_dimer_is_planned(rsrpa, coronene_dimer):
    words = "gradient", coronene_dimer, "--precision", "light", "--dry-run", "--json"
    plan = rsrpa(*words, "--device", "cpu", "--max-memory", 20_000)[1]["dry_run"][0]["plans"][0]
    assert plan["host_mb"] <= 20_000
    large = "--basis", "aug-cc-pVTZ", "--device", "gpu", "--device-memory", 80_000, "--max-memory", 128_000
    plan = rsrpa(*words, *large)[1]["dry_run"][0]["plans"][0]
    assert plan["device_mb"] <= 80_000 and {stage["device"] for stage in plan["stages"]} == {"gpu"}
