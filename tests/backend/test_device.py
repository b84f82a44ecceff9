"""The CuPy backend and the gpu4pyscf adapter, end to end: on the stand-in, and on a real device if there is one."""

import sys

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, UNSTABLE, WATER, molecule, reference

import rsrpa_gpu as rs
from rsrpa_gpu.backend.device import CupyBackend
from rsrpa_gpu.classes.models import RPAx
from rsrpa_gpu.correlation import subspace
from rsrpa_gpu.correlation.subspace import Workspace
from rsrpa_gpu.methods.models import RPAX
from rsrpa_gpu.reference.device_potentials import device_potentials
from rsrpa_gpu.reference.grid_coulomb import potentials_at

MODELS = [rs.MP2, rs.RPA, rs.RPAx, rs.SOSEX, rs.RPAxSO2]


@pytest.mark.parametrize("solver", ["dense", "subspace"])
@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), (AMINO, 1)], ids=["closed", "open"])
def test_every_model_agrees_with_the_cpu(cupy, atoms, spin, solver):
    mf = reference(atoms, "6-31G", spin=spin)
    for model in MODELS:
        on_device = model(mf, solver=solver, device="gpu", tol=1e-7).run()
        assert on_device.device_used == "gpu"
        assert on_device.e_corr == pytest.approx(
            model(mf, solver="dense", device="cpu").kernel(), abs=1e-12 if solver == "dense" else 1e-7
        )


def test_density_matrix_and_stability_report(cupy):
    mf = reference(WATER, "6-31G")
    np.testing.assert_allclose(
        *(rs.RPAx(mf, device=device).density_matrix(0.7) for device in ("gpu", "cpu")), atol=1e-12
    )
    assert rs.stability(mf, device="gpu")["triplet"] == pytest.approx(
        rs.stability(mf, device="cpu")["triplet"], abs=1e-9
    )


def test_rebuilt_tiles_and_double_precision(cupy):
    mf = reference(LOPSIDED_WATER, "STO-3G", "HF")
    correlator, orbitals = RPAx(mf, device="gpu")._prepare()
    found = subspace.exchange_energies(correlator.space(orbitals), [RPAX], 7, 1e-9, Workspace(False, 1e6))
    assert found[RPAX].energy == pytest.approx(rs.RPAx(mf, device="cpu").kernel(), abs=1e-9)


@pytest.mark.parametrize("solver", ["dense", "subspace"])
def test_an_instability_is_no_wrong_number(cupy, solver):
    with pytest.raises(rs.InstabilityError, match="Hessian"):
        rs.RPAx(reference(UNSTABLE, "6-31G", "HF"), solver=solver, device="gpu").run()


@pytest.mark.parametrize(("atoms", "spin", "xc"), [(WATER, 0, "srPBE"), (AMINO, 1, "srLDA")])
def test_rsh_is_an_object_of_gpu4pyscf(cupy, atoms, spin, xc):
    on_gpu, on_cpu = (rs.RSH(molecule(atoms, "6-31G", spin=spin), 0.4, xc, device).run() for device in ("gpu", "cpu"))
    assert any(kind.__module__.startswith("gpu4pyscf") for kind in type(on_gpu).__mro__)
    assert isinstance(on_gpu.mo_coeff, cupy.ndarray)
    assert rs.RPAx(on_gpu).run().e_tot == pytest.approx(rs.RPAx(on_cpu, device="cpu").run().e_tot, abs=2e-6)


def test_interaction_on_every_reference(each_gpu4pyscf, caplog):
    mol, methods = molecule("He 0 0 0; H 0 0.37 2.5; H 0 -0.37 2.6"), "RSH+lrRPAx,HF+MP2,PBE+RPA,HF+CCSD(T)"
    with pytest.warns(rs.RsrpaWarning, match=r"CCSD\(T\) ran on the CPU"):
        on_gpu, on_cpu = (rs.interaction(mol, methods=methods, grid_level=1, device=d) for d in ("gpu", "cpu"))
    assert on_gpu.devices == {"integrals": "gpu", "scf": "gpu", "correlation": "cpu+gpu"}
    assert "CCSD(T) will run on the CPU" in caplog.text
    assert on_gpu.interaction == pytest.approx(on_cpu.interaction, abs=2e-7)


def test_h_functions_keep_the_scf_on_the_cpu(cupy):
    mol = molecule("He", [[0, [2.0, 1.0]], [0, [0.4, 1.0]], [5, [1.0, 1.0]]])
    with pytest.warns(rs.RsrpaWarning, match="SCF ran on the CPU.*h functions"):
        result = rs.energy(mol, device="gpu")
    assert result.devices == {"integrals": "cpu", "scf": "cpu", "correlation": "gpu"}
    assert result["RSH+lrRPAx"].e_tot == pytest.approx(rs.energy(mol, device="cpu")["RSH+lrRPAx"].e_tot, abs=1e-10)
    with pytest.warns(rs.RsrpaWarning, match="h functions"):
        assert isinstance(rs.RSH(mol, device="gpu").run().mo_coeff, np.ndarray)


@pytest.fixture
def unchecked(monkeypatch):
    """Leave the kernels' small cases out of the counts."""
    monkeypatch.setattr("rsrpa_gpu.engine.own_objects.check_kernels", lambda backend: None)


def test_factors_go_to_the_device_once_and_only_small_things_come_back(standin, unchecked):
    mf = reference(LOPSIDED_WATER, "cc-pVDZ")
    rs.RPAx(mf, solver="dense", device="gpu").run()
    size, state = 4 * 19, standin.state
    assert sum(nbytes >= 8 * size * 20 for nbytes in state.uploads) == 2  # the factors of K, and of J
    assert max(state.downloads) <= 8 * size
    assert state.launches["assemble_float64"] == 4  # once per occupied orbital, for all λ
    assert all(len(shape) == 2 for shape in state.eigh_shapes)  # too large for the batched Jacobi solver


def test_subspace_solver_makes_no_transfer_per_probe(standin, unchecked):
    rs.RPAx(reference(LOPSIDED_WATER, "cc-pVDZ"), solver="subspace", device="gpu").run()
    rounds, state = standin.state.launches["precondition_float32"], standin.state
    assert 0 < rounds < 76 / 4  # each launch serves many of the 76 probes
    assert max(state.downloads) <= 8 * 76
    assert any(len(shape) == 4 and shape[0] > 10 for shape in state.eigh_shapes)


def test_running_out_of_device_memory(standin):
    mf = reference(LOPSIDED_WATER, "cc-pVDZ")
    expected = rs.RPAx(mf, solver="dense", device="gpu").kernel()
    standin.reset(capacity=0.7 * standin.state.peak, reported=8e9)
    with pytest.warns(rs.RsrpaWarning, match="smaller batches"):
        assert rs.RPAx(mf, solver="dense", device="gpu").kernel() == pytest.approx(expected, abs=1e-13)
    for reported in (8e9, None):
        standin.reset(capacity=1e5, reported=reported)
        with pytest.raises(rs.ResourceError, match="memory"):
            rs.RPAx(mf, device="gpu").run()
    with pytest.raises(rs.ResourceError, match="device memory"):
        rs.energy(mf.mol, device="gpu")


def test_a_missing_gpu_is_named(standin, monkeypatch, rsrpa):
    water = GEOMETRIES / "water.xyz"
    standin.reset(devices=0)
    status, _, message = rsrpa("energy", water, "--device", "gpu")
    assert status == 2 and "no CUDA driver" in message
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, _, message = rsrpa("energy", water, "--device", "gpu")
    assert status == 2 and "CuPy is not installed" in message
    assert "chose the CPU" in rsrpa("energy", water, "--basis", "STO-3G")[1]


def test_the_standin_is_strict(standin):
    array = standin.ones(3)
    for mixing in (
        lambda: array + np.ones(3),
        lambda: np.ones(3) * array,
        lambda: np.asarray(array),
        lambda: standin.sqrt(np.ones(3)),
    ):
        with pytest.raises(TypeError):
            mixing()
    kernel = standin.RawKernel('extern "C" __global__ void fill(double* x, long long n) { x[0] = n; }', "fill")
    for arguments in ((array, 3), (array.astype(np.float32), np.int64(3)), (array[::2], np.int64(3))):
        with pytest.raises(AssertionError):
            kernel((1,), (1,), arguments)


def test_a_symmetric_product_takes_little_over_half_the_operations(standin, monkeypatch):
    monkeypatch.setattr("rsrpa_gpu.backend.base._GRAM_BAND", 8)
    backend, matrix = CupyBackend(), np.random.default_rng(0).normal(size=(30, 61))
    np.testing.assert_allclose(backend.to_host(backend.gram(backend.to_device(matrix))), matrix.T @ matrix, atol=1e-13)
    assert standin.state.products.total() < 0.6 * 2 * 30 * 61**2


def test_a_session_does_without_cubs_block_reductions_and_gives_them_back(cupy):
    before = cupy._core.get_reduction_accelerators()
    with CupyBackend().session():
        assert cupy._core.get_reduction_accelerators() == []
    assert cupy._core.get_reduction_accelerators() == before != []


def test_the_devices_potentials_are_those_of_libcint(cupy):
    auxmol = molecule("O 0 0 0; H 0.3 0.5 0.8", "cc-pVQZ", spin=1)  # with general contractions, and up to g
    points = np.random.default_rng(0).normal(size=(40, 3)) * np.geomspace(1e-3, 30, 40)[:, None]
    points[0] = 0  # on a nucleus
    backend = CupyBackend()
    found = backend.to_host(device_potentials(auxmol, backend.to_device(points), backend))
    np.testing.assert_allclose(found, potentials_at(auxmol, points), atol=1e-10)
