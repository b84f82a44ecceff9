"""The parts of a large molecule on the device: graded factors, the rough potential, and float32 on a slow card."""

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.backend.choice import make_backend
from rsrpa_gpu.integrals import parts
from rsrpa_gpu.integrals.fitted import FittedIntegrals
from rsrpa_gpu.integrals.operators import Density
from rsrpa_gpu.methods.interactions import Interaction
from rsrpa_gpu.reference import xc
from rsrpa_gpu.settings import Settings

COMPLEX = f"{LOPSIDED_WATER}; He 0.3 2.4 1"


@pytest.fixture
def large(monkeypatch):
    """Give small molecules the parts of large ones."""
    return lambda: monkeypatch.setattr(parts, "LARGE", 10)


@pytest.mark.parametrize(
    ("atoms", "precision", "slowness"),
    [(COMPLEX, "full", 2), (COMPLEX, "light", 64), (f"{AMINO}; He 0.3 2.4 1", "full", 64)],
    ids=["full", "light on a slow card", "open on a slow card"],
)
def test_the_device_gives_the_energies_of_the_plain_path(each_gpu4pyscf, large, atoms, precision, slowness):
    mol, options = molecule(atoms, "6-31G", spin=None), {"grid_level": 1, "precision": precision, "tol": 1e-7}
    expected = rs.interaction(mol, device="cpu", **options)
    large()
    if hasattr(each_gpu4pyscf, "state"):
        each_gpu4pyscf.state.float64_slowness = slowness
    found = rs.interaction(mol, device="gpu", **options)
    assert set(found.devices.values()) == {"gpu"}
    assert found.interaction == pytest.approx(expected.interaction, abs=3e-7)
    assert found.energies["RSH+lrRPAx"].e_ref == pytest.approx(expected.energies["RSH+lrRPAx"].e_ref, abs=3e-8)


@pytest.mark.parametrize("atoms", [COMPLEX, f"{AMINO}; He 0.3 2.4 1"], ids=["closed", "open"])
def test_a_slow_card_has_the_coarse_grid_in_float32(standin, large, monkeypatch, atoms):
    mol, options = molecule(atoms, "6-31+G", spin=None), {"methods": "RSH", "precision": "light"}
    expected, rounded = rs.energy(mol, device="cpu", **options), []
    large()
    standin.state.float64_slowness = 64
    monkeypatch.setattr(
        xc, "single_precision", lambda array, single=xc.single_precision: rounded.append(type(array)) or single(array)
    )
    assert rs.energy(mol, device="gpu", **options)["RSH"].e_tot == pytest.approx(expected["RSH"].e_tot, abs=1e-7)
    assert standin.ndarray in rounded and (np.ndarray not in rounded or mol.spin)  # the host tests for a saddle point


def test_a_cycle_moves_no_three_index_data(standin, large):
    large()
    mf, moved = rs.RSH(molecule(COMPLEX), device="gpu", grid_level=1), []

    def count(_):
        moved.append(sum(standin.state.uploads + standin.state.downloads) + standin.state.streamed)

    mf.run(callback=count)
    assert mf.converged and len(moved) > 5 and standin.state.launches["unpack_float32"]
    factors = mf.two_electron_integrals().factors(Interaction(0.5))
    assert np.median(np.diff(moved)) < factors.held_bytes / 4 and not standin.state.streamed


@pytest.mark.parametrize(("slowness", "share"), [(2, 0.3), (64, 0.8)])
def test_on_a_slow_card_the_exchange_of_an_scf_is_mostly_float32(standin, large, slowness, share):
    large()
    standin.state.float64_slowness = slowness
    mol, backend, rng = molecule(COMPLEX), make_backend("gpu"), np.random.default_rng(0)
    chosen = parts.choose_parts(mol, Settings(), Interaction(0.5), backend)
    integrals = FittedIntegrals(mol, chosen, parts.Room(1e9, 0))
    exchange, (start, step) = integrals.exchange_operator(Interaction(0.5)), rng.normal(size=(2, mol.nao, 6)) / 5
    standin.state.products.clear()
    densities, found = [], []
    for cycle in range(12):
        orbitals = backend.to_device((start + 0.2**cycle * step) @ np.linalg.qr(rng.normal(size=(6, 6)))[0])
        densities.append(Density((orbitals @ orbitals.T)[None], [orbitals]))
        found.append(exchange.rough(densities[-1]))
    exchange.refined(densities[-1], found[-1])
    products = standin.state.products
    assert products["float32"] / products.total() == pytest.approx(share, abs=0.15)
    leading = integrals.factors(Interaction(0.5)).between(
        0, chosen.grading.leading(integrals.factors(Interaction(0.5)).rows)
    )
    errors = [backend.to_host(k - leading.exchange([(d.orbitals[0],) * 2])) for k, d in zip(found, densities)]
    # An SCF takes a constant error out. What changes from cycle to cycle is noise in its gradient.
    assert np.abs(errors[-1]).max() < 1e-5 and np.abs(errors[-1] - errors[-2]).max() < 1e-12
