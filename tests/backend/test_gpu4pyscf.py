"""Jobs and objects on gpu4pyscf's own Python code, at the oldest and the newest version that we allow."""

import tomllib

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, ROOT, molecule
from pyscf.df.incore import aux_e2

import rsrpa_gpu as rs
from rsrpa_gpu.backend.choice import make_backend
from rsrpa_gpu.backend.gpu4pyscf import NEWEST, OLDEST, import_obstacle
from rsrpa_gpu.integrals.device_evaluator import segmented
from rsrpa_gpu.integrals.metric import attenuated


def both(atoms=LOPSIDED_WATER, spin=0, **attributes):
    mol = molecule(atoms, "STO-3G", spin=spin)
    return (rs.RSH(mol, device=device, grid_level=0).run(**attributes) for device in ("gpu", "cpu"))


def test_the_extras_allow_the_versions_that_are_tested():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for major in (12, 13):
        assert f"gpu4pyscf-cuda{major}x>={OLDEST},<={NEWEST}" in extras[f"cuda{major}"]


@pytest.mark.parametrize("cartesian", [False, True])
def test_the_host_versions_give_pyscfs_integrals_through_gpu4pyscfs_own_route(each_gpu4pyscf, cartesian):
    assert import_obstacle() is None
    from gpu4pyscf.df import int3c2e_bdiv

    mol, auxmol = (molecule("O 0 0 0; H .3 .5 .8", b, spin=1, cart=cartesian) for b in ("cc-pVTZ", "def2-SVP-jkfit"))
    found = int3c2e_bdiv.aux_e2(segmented(mol), auxmol, omega=0.5).get()
    np.testing.assert_allclose(found, aux_e2(attenuated(mol, 0.5), auxmol), atol=1e-10)


@pytest.mark.parametrize("flags", [("--grid-level", 1, "--basis", "6-31G"), pytest.param((), marks=pytest.mark.slow)])
def test_the_water_dimer_runs_wholly_on_the_device(each_gpu4pyscf, rsrpa, flags):
    words = "interaction", GEOMETRIES / "water_dimer.xyz", *flags, "--json"
    found, expected = (rsrpa(*words, "--device", device)[1] for device in ("gpu", "cpu"))
    assert found["devices"] == {"integrals": "gpu", "scf": "gpu", "correlation": "gpu"} and not found["notes"]
    assert found["interaction"] == pytest.approx(expected["interaction"], abs=1e-7)


@pytest.mark.parametrize(("atoms", "spin"), [(LOPSIDED_WATER, 0), (AMINO, 1)], ids=["closed", "open"])
def test_an_object_takes_what_those_of_gpu4pyscf_take(each_gpu4pyscf, atoms, spin):
    on_gpu, on_cpu = both(atoms, spin)
    mol, tagged, asnumpy = on_cpu.mol, on_cpu.make_rdm1(), each_gpu4pyscf.asnumpy
    for dm in (tagged, np.asarray(tagged)):
        coulomb, exchange = on_gpu.get_j(mol, dm), on_gpu.get_k(mol, dm, omega=0.5)
        np.testing.assert_allclose(coulomb, on_cpu.get_j(mol, dm), atol=1e-7)  # on the host, as the density was
        np.testing.assert_allclose(exchange, on_cpu.get_k(mol, dm, omega=0.5), atol=1e-7)
        np.testing.assert_allclose(asnumpy(on_gpu.get_veff(mol, dm)), on_cpu.get_veff(mol, dm), atol=1e-7)
    for found, expected in zip(on_gpu.get_jk(mol), on_cpu.get_jk(mol)):
        np.testing.assert_allclose(asnumpy(found), expected, atol=1e-5)
    assert on_gpu.kernel(dm0=tagged) == pytest.approx(on_cpu.e_tot, abs=1e-8)
    other = molecule("He", "6-31G")
    np.testing.assert_allclose(on_gpu.get_j(other, np.eye(2)), other.RHF().get_j(other, np.eye(2)), atol=1e-10)


def test_an_overridden_omega_reaches_the_functional(each_gpu4pyscf):
    on_gpu, _ = both(omega=0.3)
    expected = rs.RSH(on_gpu.mol, mu=0.3, device="cpu", grid_level=0).run()
    assert on_gpu.e_tot == pytest.approx(expected.e_tot, abs=1e-8)
    assert on_gpu.to_cpu().energy_tot() == pytest.approx(expected.e_tot, abs=1e-5)  # with exact integrals
    assert rs.RPA(on_gpu).kernel() == pytest.approx(rs.RPA(expected, device="cpu").kernel(), abs=1e-8)


@pytest.mark.parametrize("xc", ["HF", "PBE"])
def test_a_users_own_object_of_gpu4pyscf(each_gpu4pyscf, xc):
    assert import_obstacle() is None
    from gpu4pyscf import dft, scf

    mol = molecule(LOPSIDED_WATER, "STO-3G")
    objects = (scf.RHF(mol), mol.RHF()) if xc == "HF" else (dft.RKS(mol, xc=xc), mol.RKS(xc=xc))
    found, expected = (rs.RPA(mf.run(conv_tol=1e-11), device=d).run() for mf, d in zip(objects, ("gpu", "cpu")))
    assert found.device_used == "gpu" and found.e_tot == pytest.approx(expected.e_tot, abs=1e-6)


def test_a_long_contraction_before_a_general_one(each_gpu4pyscf):
    """1.9.0 would give the last of its ten primitives the coefficients of the next shell."""
    long = [0, *([30 / 1.8**k, 1.0] for k in range(10))]
    general = [1, [2.0, 0.5, 0.3], [0.7, 0.6, -0.8], [0.2, 0.3, 1.0]]
    mol = molecule("He 0 0 0; He 0.2 0.3 2; He 2 0 0", {"He": [[0, [2.0, 1.0]], long, general]})
    on_gpu, on_cpu = (rs.energy(mol, "RSH", grid_level=1, device=device)["RSH"].e_tot for device in ("gpu", "cpu"))
    assert on_gpu == pytest.approx(on_cpu, abs=1e-8)


def test_the_room_keeps_within_the_limit_that_gpu4pyscf_sets(standin):
    backend = make_backend("gpu")
    standin.get_default_memory_pool().set_limit(size=5_000_000)
    held = standin.zeros(125_000)
    assert backend.free_bytes() == 5_000_000 - held.nbytes
