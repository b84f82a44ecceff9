"""The kernels against NumPy, on shapes that are no multiple of a block. Also a script, for AddressSanitizer."""

import numpy as np

from rsrpa_gpu.backend.base import Assembly, Layout, Tile


def check_assembly(backend, dtype, blocks):
    """Two spin channels of (occupied, virtual) orbitals, against the index formula."""
    rng, shapes, couplings = np.random.default_rng(1), [(2, 37), (1, 5)], np.array([0.1, 0.6, 1.0])
    starts, size = [0, 74], 79
    direct, gaps = rng.normal(size=(size, size)).astype(dtype), rng.uniform(1, 2, size)
    labels = rng.integers(blocks, size=size)
    members = [np.flatnonzero(labels == label) for label in range(blocks)]
    layout = Layout.of(members, backend)
    plus, minus = (backend.to_device(np.full((3, layout.offsets[-1]), np.nan, dtype)) for _ in range(2))
    target = Assembly(4.0, backend.to_device(couplings), backend.to_device(gaps), layout, plus, minus)
    coulomb, exchange = np.zeros((2, size, size))
    for (o, v), start in zip(shapes, starts):
        own, oovv = slice(start, start + o * v), rng.normal(size=(o, o, v, v))
        coulomb[own, own] = np.einsum("ijab->iajb", oovv).reshape(o * v, -1)
        exchange[own, own] = np.einsum("ibja->iajb", direct[own, own].reshape(o, v, o, v)).reshape(o * v, -1)
        for i in range(o):
            for shape, first in zip(shapes, starts):
                piece = direct[start + i * v : start + (i + 1) * v, first : first + np.prod(shape)].reshape(v, *shape)
                pairs = backend.to_device(oovv[i]) if first == start else None
                backend.assemble(Tile(backend.to_device(piece), pairs, start + i * v, first), target)
    for storage, kernel in ((plus, 4 * direct - coulomb - exchange), (minus, exchange - coulomb)):
        expected = np.diag(gaps) + couplings[:, None, None] * kernel
        for block, rows in enumerate(members):
            found = backend.to_host(layout.view(storage, block))
            np.testing.assert_allclose(found, expected[:, rows[:, None], rows], rtol=0, atol=40 * np.finfo(dtype).eps)


def check_reductions(backend):
    rng = np.random.default_rng(2)
    for length in (1, 255, 777):
        amplitudes, squares, weights = (
            rng.normal(size=(2, 5, length)),
            rng.uniform(1, 3, (2, 5)),
            rng.normal(size=length),
        )
        sums = [backend.to_host(backend.mode_sums(*map(backend.to_device, (amplitudes, squares)))) for _ in range(2)]
        np.testing.assert_allclose(sums[0], np.einsum("mkp,mk->m", amplitudes**2, squares**-0.5), rtol=1e-14)
        assert sums[0].tobytes() == sums[1].tobytes()
        strided = backend.to_device(amplitudes[0].T).T
        found = backend.to_host(backend.weighted_sums(strided, backend.to_device(weights)))
        np.testing.assert_allclose(found, amplitudes[0] @ weights, atol=1e-12)


def check_preconditioner(backend, dtype):
    rng = np.random.default_rng(3)
    residuals, shifts, diagonal = (
        rng.normal(size=(3, 2, 5, 301)).astype(dtype),
        rng.uniform(1, 2, (3, 5)),
        rng.uniform(1, 9, 301).astype(dtype),
    )
    expected, on_device = (residuals / (diagonal + shifts[:, None, :, None]), backend.to_device(residuals.copy()))
    overlaps = backend.precondition(on_device, backend.to_device(shifts), backend.to_device(diagonal))
    np.testing.assert_allclose(backend.to_host(on_device), expected, rtol=5 * np.finfo(dtype).eps)
    np.testing.assert_allclose(
        backend.to_host(overlaps), (expected[:, 0] * residuals[:, 1]).sum(axis=-1), atol=100 * np.finfo(dtype).eps
    )


def check_device_only(backend):
    rng = np.random.default_rng(3)
    packed, columns = rng.normal(size=(3, 77)), rng.integers(-1, 77, (19, 19))
    found = backend.unpack(backend.to_device(packed), backend.to_device(columns))
    np.testing.assert_array_equal(backend.to_host(found), packed[:, columns] * (columns >= 0))
    for shape in ((4, 131), (2, 4, 131)):
        for order in (1, 2):
            parts = backend.short_range_functional(backend.to_device(rng.uniform(0.1, 1, shape)), 0.5, False, order)
            assert (backend.to_host(parts[0]) < 0).all() and np.isfinite(backend.to_host(parts[order])).all()


def check_all(backend):
    if backend.name == "gpu":
        check_device_only(backend)
    check_reductions(backend)
    for dtype in (np.float64, np.float32):
        check_preconditioner(backend, dtype)
        for blocks in (1, 3):
            check_assembly(backend, dtype, blocks)


if __name__ == "__main__":
    import sys

    from emulation import emulated

    from rsrpa_gpu.backend.device import CupyBackend

    with emulated():
        device = CupyBackend()
        if "overrun" in sys.argv:  # shows that the sanitizer is awake
            device.weighted_sums(device.xp.ones((1, 200)), device.xp.ones(250))
        check_all(device)
