"""What makes a truncation cheap in a large basis: the compressed virtuals, and subspace iteration."""

import platform

import numpy as np
import pytest
from kept_space import kept_exchange
from molecules import AMINO, LOPSIDED_WATER, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.backend.choice import make_backend
from rsrpa_gpu.backend.host import HOST
from rsrpa_gpu.correlation import compression, natural, truncation
from rsrpa_gpu.correlation.amplitudes import factorised_amplitudes
from rsrpa_gpu.correlation.dominant import eigenvectors_above
from rsrpa_gpu.correlation.space import Channel, ExcitationSpace
from rsrpa_gpu.runtime.memory import release_freed, resident_bytes


def matrices(decays, dtype, rank=700):
    """Their singular values fall by a factor of e in each `decay` of them."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(size, 700)))[0][:, :rank] for size in (700, 900))
    return [(left * np.exp(-np.arange(rank) / decay) @ right.T).astype(dtype) for decay in decays]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("guess", [1, 100, 1000])
@pytest.mark.parametrize("rank", [700, 20])
def test_subspace_iteration_finds_the_eigenvectors_above_a_threshold(dtype, guess, rank):
    given, threshold = matrices([3, 10, 25, 0.1], dtype, rank), 1e-9
    found = eigenvectors_above(given.__getitem__, (4, 700, 900), threshold, guess, HOST, "")
    for matrix, (values, vectors) in zip(given, found):
        exact = np.linalg.svd(matrix.astype(float), compute_uv=False) ** 2
        assert abs(len(values) - (exact > threshold).sum()) <= 1
        np.testing.assert_allclose(values[::-1], exact[: len(values)], rtol=0.02)
        np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-10)
        assert np.linalg.norm(matrix - vectors @ (vectors.T @ matrix), 2) ** 2 < 1.2 * threshold


def test_the_device_solves_no_eigenproblem_of_the_whole_order(standin):
    backend = make_backend("gpu")
    given = [backend.to_device(matrix) for matrix in matrices([10, 12, 8], np.float32)]
    found = eigenvectors_above(given.__getitem__, (3, 700, 900), 1e-9, 100, backend, "")
    assert [len(values) for values, _ in found] == pytest.approx([104, 125, 83], abs=1)
    assert max(shape[-1] for shape in standin.state.eigh_shapes) < 250


@pytest.mark.parametrize(("atoms", "spin"), [(LOPSIDED_WATER, 0), (AMINO, 1)])
def test_a_fragment_sheds_its_ghosts_and_the_estimate_has_what_is_lost(atoms, spin, monkeypatch):
    mol = molecule(f"{atoms}; ghost-Ar 0.3 3.6 1", "aug-cc-pVTZ", spin=spin)
    mf, spaces = rs.RSH(mol, device="cpu", precision="light").run(), []
    whole = rs.RPAxSO2(mf).run()
    monkeypatch.setattr(compression, "FEWEST_VIRTUALS", 0)
    monkeypatch.setattr(
        truncation, "compress", lambda *given: spaces.append(compression.compress(*given)) or spaces[-1]
    )
    found = rs.RPAxSO2(mf).run()
    assert spaces[0].space.size < 0.6 * (mol.nelectron - 2) / (2 - spin) * (mol.nao - 5)
    assert 0 < found.e_corr - whole.e_corr < 2 * spaces[0].error < 4e-6
    assert found.error_estimate > whole.error_estimate  # which the second-order rest alone would make smaller


def test_a_space_with_few_virtuals_for_each_orbital_is_not_compressed(monkeypatch):
    mf = rs.RSH(molecule(LOPSIDED_WATER, "aug-cc-pVDZ"), device="cpu", precision="light").run()
    monkeypatch.setattr(compression, "FEWEST_VIRTUALS", 0)
    monkeypatch.setattr(compression, "_FEWEST_PER_ORBITAL", 0)
    compressed = rs.RPAxSO2(mf, truncate="normal").kernel()
    monkeypatch.undo()
    monkeypatch.setattr(compression, "FEWEST_VIRTUALS", 0)
    monkeypatch.delattr(compression, "_reached")
    assert rs.RPAxSO2(mf, truncate="normal").kernel() == pytest.approx(compressed, abs=1e-7)


@pytest.mark.parametrize(("atoms", "spin"), [(LOPSIDED_WATER, 0), (AMINO, 1)])
def test_the_exchange_from_the_wide_spaces_costs_far_less_than_the_truncation(atoms, spin, monkeypatch):
    mf = rs.RSH(molecule(f"{atoms}; He 0.3 2.8 1", "aug-cc-pVTZ", spin=spin), device="cpu", precision="light").run()
    fast, factors = natural.WideSpaces.exchange, []

    def wide_spaces(local, *others, in_place):
        assert in_place
        factors.append(local.integrals)
        return natural.wide_spaces(local, *others, in_place=False)

    def plain(wide, kept):
        assert len(wide.virtuals) < 0.8 * factors[-1][..., 0].size  # so there is something to lose
        trace, matrix = fast(wide, kept)
        return trace, kept_exchange(kept.virtuals, factors[-1]).astype(matrix.dtype)

    monkeypatch.setattr(truncation, "_BAND", 100)
    found = rs.RPAx(mf, truncate="normal").run()
    monkeypatch.setattr(truncation, "wide_spaces", wide_spaces)
    monkeypatch.setattr(natural.WideSpaces, "exchange", plain)
    monkeypatch.setattr(truncation, "_turned", lambda matrix, modes: modes.T @ matrix @ modes)
    expected = rs.RPAx(mf, truncate="normal").kernel()
    whole = rs.RPAx(mf, truncate=None, solver="dense").run()
    assert abs(found.e_corr - expected) < 0.1 * abs(whole.e_corr - expected)


def test_the_device_compresses_as_the_host_does(cupy, monkeypatch):
    monkeypatch.setattr(compression, "FEWEST_VIRTUALS", 0)
    monkeypatch.setattr(compression, "_FEWEST_PER_ORBITAL", 0)
    mf = rs.RSH(molecule(f"{AMINO}; ghost-He 0 3 1", "6-31+G*", spin=1), device="cpu", precision="light").run()
    on_gpu, on_cpu = (rs.RPAx(mf, device=device, truncate=1e-5).kernel() for device in ("gpu", "cpu"))
    assert on_gpu == pytest.approx(on_cpu, abs=1e-7)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the heap is glibc's")
def test_the_whole_factors_go_back_to_the_system_from_a_gap_in_the_heap():
    blocks = [bytearray(60_000) for _ in range(5000)]
    del blocks[:-1]  # the last one keeps the heap from shrinking
    release_freed()
    channel = Channel(-np.linspace(0.5, 1, 10), np.linspace(0.1, 2, 10_000), None, None, None)
    space = ExcitationSpace([channel], np.full((channel.size, 250), 1e-4), 2, HOST)
    before, size = resident_bytes(), space.factors.nbytes
    factorised_amplitudes(space, [np.eye(10)], 1e-6, np.float32)
    assert resident_bytes() < before - size / 2
