"""Every job on a device checks itself: a fault ends in DeviceError, and a sound job is left alone."""

import sys

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.backend import device

QUICK = {"grid_level": 0, "device": "gpu"}
IODIDE = molecule("I 0 0 0; H 0.5 0.9 1.2", "def2-SVP", ecp={"I": "def2-SVP"})


def change_c_function(monkeypatch, name, change):
    """Have `change(original, *arguments)` called in the place of one of gpu4pyscf's C functions."""
    from gpu4pyscf_on_host import FUNCTIONS

    original = FUNCTIONS[name]
    monkeypatch.setitem(FUNCTIONS, name, lambda *arguments: change(original, *arguments))


def change_pair_blocks(monkeypatch, change):
    from gpu4pyscf_on_host import integrals

    original = integrals.pair_block
    monkeypatch.setattr(integrals, "pair_block", lambda *given: change(original(*given), *given[1:3]))


def transposed_block(monkeypatch):
    def change(rows, first, second):
        return rows.reshape(3, 5, -1).swapaxes(0, 1).reshape(15, -1) if (first, second) == (2, 1) else rows

    change_pair_blocks(monkeypatch, change)


def wrong_norm(monkeypatch, name, shell):
    """One shell is too large by 1e-4, in one kind of integral only."""
    from gpu4pyscf_on_host.integrals import Shells

    def change(original, out, envs, *rest):
        shells = Shells.of(envs)
        shells.scale[shells.functions(shell % len(shells.bas))] *= 1 + 1e-4
        original(out, envs, *rest)

    change_c_function(monkeypatch, name, change)


def omega_ignored(monkeypatch, name, place):
    change_c_function(monkeypatch, name, lambda original, *given: original(*given[:place], 0.0, *given[place + 1 :]))


def one_nan(monkeypatch):
    """It lies off the sample's rows and columns."""

    def change(original, out, *rest):
        from gpu4pyscf_on_host.pointers import at

        original(out, *rest)
        at(out, 100)[77] = np.nan

    change_c_function(monkeypatch, "fill_int3c2e", change)


def wrong_projection(monkeypatch):
    from gpu4pyscf_on_host.pointers import at

    def change(original, out, density, count, functions, *rest):
        original(out, density, count, functions, *rest)
        at(out, functions)[functions // 2] *= 1.001

    change_c_function(monkeypatch, "contract_int3c2e_dm", change)


def wrong_expansion(monkeypatch):
    """It spares the nuclei, whose attraction comes from the same engine."""
    from gpu4pyscf_on_host.pointers import at

    def change(original, out, coefficients, envs, starts, places, shells):
        at(coefficients, shells)[-1] *= 1.001 if shells > 3 else 1
        original(out, coefficients, envs, starts, places, shells)

    change_c_function(monkeypatch, "aux_to_Rt", change)


def edit_kernel(monkeypatch, old, new):
    original = device.kernel_source
    assert any(old in original(name) for name in device.KERNEL_SOURCES)
    monkeypatch.setattr(device, "kernel_source", lambda name: original(name).replace(old, new))


def wrong_one_electron(monkeypatch, wrong, place):
    from gpu4pyscf_on_host import upper

    def changed(name, mol):
        matrix = mol.intor(name)
        matrix[place, place] *= 1.001 if name == wrong else 1
        return matrix

    monkeypatch.setattr(upper, "one_electron", changed)


def wrong_values(monkeypatch):
    def change(original, stream, out, order, cartesian, points, count, kept, starts, functions, *rest):
        from gpu4pyscf_on_host.pointers import at

        original(stream, out, order, cartesian, points, count, kept, starts, functions, *rest)
        at(out, functions, count)[-1] *= 1.001

    change_c_function(monkeypatch, "GDFTeval_gto", change)


def unadjusted_weights(monkeypatch):
    change_c_function(monkeypatch, "GDFTbecke_partition_weights", lambda f, *given: f(*given[:3], None, *given[4:]))


#: By name: what the message must mention, the function that injects the fault, and its arguments.
FAULTS = {
    "a transposed block": ("three-centre", transposed_block),
    "the norm of a core shell": ("three-centre", wrong_norm, "fill_int3c2e", 0),
    "the norm of a hydrogen's shell": ("three-centre", wrong_norm, "fill_int3c2e", 5),
    "the norm of a fitting shell": ("three-centre", wrong_norm, "fill_int3c2e", -1),
    "a norm in the metric": ("metric", wrong_norm, "fill_int2c2e", 11),
    "omega ignored": ("erf", omega_ignored, "fill_int3c2e", 3),
    "omega ignored in the metric": ("metric", omega_ignored, "fill_int2c2e", 2),
    "a norm in the engine's first pass": ("sum of all three-centre", wrong_projection),
    "the engine's second pass": ("two passes for J", wrong_expansion),
    "a NaN": ("not finite", one_nan),
    "a stride in assemble": (
        "assembles",
        edit_kernel,
        "(j * virtuals + a) * virtuals",
        "(a * occupied + j) * virtuals",
    ),
    "a stride in a sum": ("weighted sums", edit_kernel, "values[row * length + k]", "values[row + k]"),
    "a stride in precondition": ("precondition", edit_kernel, "(2 * probe * modes + mode)", "(probe * modes + mode)"),
    "a stride in unpack": ("unpacks", edit_kernel, "packed[matrix * pairs + column]", "packed[matrix + column]"),
    "the functional": ("functional on a block", edit_kernel, "kappa = 0.804", "kappa = 0.805"),
    "the functional's second derivative": ("kernel of the functional", edit_kernel, "n % 4 ? 2 : 0", "n % 4 ? 1 : 0"),
    "the overlap": ("overlap", wrong_one_electron, "int1e_ovlp", 15),
    "the kinetic energy": ("one-electron", wrong_one_electron, "int1e_kin", 20),
    "a function's values": ("functional on a block", wrong_values),
    "the grid's weights": ("weights of the grid", unadjusted_weights),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gives_no_number_and_stores_nothing(name, standin, monkeypatch, rsrpa, tmp_path):
    """HF comes first, and is finished and stored before a fault of RSH's shows."""
    mention, inject, *arguments = FAULTS[name]
    inject(monkeypatch, *arguments)
    flags = "--basis", "cc-pVDZ", "--method", "HF,RSH+lrRPAx", "--grid-level", 0, "--device", "gpu"
    status, data, message = rsrpa("energy", GEOMETRIES / "water.xyz", *flags, "--store", tmp_path, "--json")
    assert status == 1 and not data["energies"]
    assert [error["type"] for error in data["errors"].values()] == ["DeviceError"] * 2
    assert mention in message and "report" in message and "--device cpu" in message
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_wrong_core_potential(standin, monkeypatch):
    wrong_one_electron(monkeypatch, "ECPscalar", 1)
    with pytest.raises(rs.DeviceError, match="core-potential"):
        rs.energy(IODIDE, "HF", **QUICK)


def test_wrong_exact_exchange(standin, monkeypatch):
    from gpu4pyscf_on_host import upper

    original = upper.four_centre
    monkeypatch.setattr(upper, "four_centre", lambda *given: original(*given[:-1], 0.0))
    with pytest.raises(rs.DeviceError, match="exchange matrix"):
        rs.energy(molecule(LOPSIDED_WATER, "6-31G"), "RSH", integrals="exact", **QUICK)


def test_the_classes_check_too(standin, monkeypatch):
    mol = molecule(LOPSIDED_WATER)
    on_host = mol.RHF().run()
    transposed_block(monkeypatch)
    with pytest.raises(rs.DeviceError, match="three-centre"):
        rs.RSH(mol, **QUICK).run()
    with pytest.raises(rs.DeviceError, match="three-centre"):
        rs.RPA(on_host, device="gpu").run()


def test_a_fault_in_a_later_block_is_seen(standin, monkeypatch):
    """With little memory the integrals come in many blocks. Here the last of the Coulomb set is wrong."""
    monkeypatch.setattr(device, "batch_bytes", lambda device_bytes: 100_000)
    change_pair_blocks(monkeypatch, lambda rows, first, second: rows * 1.001 if first == second == 2 else rows)
    with pytest.raises(rs.DeviceError, match="three-centre"):
        rs.energy(molecule(LOPSIDED_WATER), "HF", **QUICK)


_DOUBLED = {
    "He": [[0, [exponent, 1.0]] for exponent in (9, 2, 0.4, 0.4002, 0.1)] + [[1, [1.0, 1.0]], [1, [1.001, 1.0]]]
}
SOUND = {
    "one function": (molecule("H", "STO-3G", spin=1), {}),
    "an atom with g functions": (molecule("He", "cc-pV5Z"), {}),
    "Cartesian functions": (molecule(LOPSIDED_WATER, "6-31G*", cart=True), {}),
    "a nearly dependent basis": (molecule("He 0 0 0; He 0 0.2 1.0", _DOUBLED), {}),
    "screened pairs": (molecule([("He", (7.0 * k, k * k / 3, 0)) for k in range(5)]), {}),
    "ghosts, one on an atom": (molecule("He 0 0 0; ghost-Ne 0 1 2; ghost-H 0 0 0.05", "6-31G"), {}),
    "a core potential": (IODIDE, {}),
    "a heavy atom with all its electrons": (molecule("Kr", "cc-pVDZ"), {}),
    "a contracted fitting basis": (molecule(LOPSIDED_WATER, "6-31G"), {"auxbasis": "cc-pVTZ"}),
    "a tiny mu": (molecule(AMINO, "STO-3G", spin=1), {"mu": 1e-6}),
    "a large mu": (molecule(AMINO, "STO-3G", spin=1), {"mu": 50, "xc": "srLDA"}),
    "exact integrals": (molecule(AMINO, "6-31G*", spin=1), {"integrals": "exact"}),
}


@pytest.mark.filterwarnings("ignore:The basis is nearly dependent")
@pytest.mark.parametrize("name", SOUND)
def test_no_false_alarm(name, cupy):
    mol, options = SOUND[name]
    found, expected = (rs.energy(mol, "RSH", grid_level=0, symmetry=False, device=d, **options) for d in ("gpu", "cpu"))
    assert found.devices["scf"] == "gpu" and found.timings["check"] > 0
    assert found["RSH"].e_tot == pytest.approx(expected["RSH"].e_tot, abs=1e-7)


@pytest.mark.slow
def test_doctor_compares_every_case_on_the_device(each_gpu4pyscf, rsrpa):
    status, report, _ = rsrpa("doctor", "--json")
    names = " ".join(check["name"] for check in report["checks"] if check["ok"] and check["name"].startswith("GPU"))
    assert status == 0 and all(case in names for case in ("open shell", "f functions", "ghost", "core", "truncated"))


@pytest.fixture
def one_case(monkeypatch):
    from rsrpa_gpu.cli import doctor

    monkeypatch.setattr(doctor, "_CASES", {})


def test_doctor_fails_on_a_fault(standin, one_case, monkeypatch, rsrpa):
    transposed_block(monkeypatch)
    status, text, message = rsrpa("doctor")
    assert status == 1 and "FAILED" in text and "three-centre" in message


def test_without_gpu4pyscf_doctor_fails_and_a_job_says_so_first(standin, one_case, monkeypatch, rsrpa):
    monkeypatch.setitem(sys.modules, "gpu4pyscf", None)
    status, text, message = rsrpa("doctor")
    assert status == 1 and "gpu4pyscf: DOES NOT LOAD" in text and "did not run on the GPU: integrals, scf" in message
    words = "energy", GEOMETRIES / "water.xyz", "--basis", "STO-3G", "--device", "gpu", "--json"
    status, data, log = rsrpa(*words)
    assert status == 0 and data["devices"] == {"integrals": "cpu", "scf": "cpu", "correlation": "gpu"}
    assert log.index("will run on the CPU: gpu4pyscf cannot be imported") < log.index("integrals over")
    assert any("SCF ran on the CPU" in note and "fresh environment" in note for note in data["notes"])
    assert "will run on the CPU" in rsrpa(*words, "--quiet")[2]
    assert "will run on the CPU" in rsrpa(*words, "--dry-run")[1]["dry_run"][0]["notes"][0]


def test_an_untested_version_of_gpu4pyscf_is_not_used(standin, monkeypatch):
    monkeypatch.setattr("gpu4pyscf.__version__", "1.10.0")
    with pytest.warns(rs.RsrpaWarning, match="version 1.10.0, and only 1.9.0 to"):
        assert rs.energy(molecule("He"), "RSH", **QUICK).devices["scf"] == "cpu"


def test_doctor_can_be_told_to_need_a_device(standin, one_case, monkeypatch, rsrpa):
    standin.reset(devices=0)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert rsrpa("doctor")[0] == 0
    status, _, message = rsrpa("doctor", "--device", "gpu")
    assert status == 1 and "CuPy is not installed" in message
