"""Our short-range functionals against libxc's, from the tail of a density to the core of a heavy atom."""

import numpy as np
import pytest

from rsrpa_gpu.backend.device import CupyBackend
from rsrpa_gpu.methods.references import Functional
from rsrpa_gpu.reference.functionals import xc_code
from rsrpa_gpu.reference.numint import FastNumInt


def densities(spins, count=1500, thinnest=1e-6):
    """Return rho [spin, 4, point], with reduced gradients from 0.01 to 30 and any polarisation."""
    rng = np.random.default_rng(spins)
    total = np.exp(rng.uniform(np.log(thinnest), np.log(1e5), count))
    minority = np.exp(rng.uniform(np.log(1e-4), np.log(0.5), count))
    n = total * np.array([1 - minority, minority])[rng.permutation(2)] if spins == 2 else total[None]
    gradients = rng.normal(size=(spins, 3, count)) * (3 * n ** (4 / 3) * 10 ** rng.uniform(-2, 1.3, n.shape))[:, None]
    rho = np.concatenate([n[:, None], gradients], axis=1)
    return rho if spins == 2 else rho[0]


def ours(rho, mu, xc, order=2):
    backend = CupyBackend()
    found = backend.short_range_functional(backend.to_device(rho), mu, xc == "srLDA", order)
    return [backend.to_host(part) for part in found[: order + 1]]


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("xc", ["srPBE", "srLDA"])
@pytest.mark.parametrize("mu", [1e-3, 0.5, 3, 50])
def test_the_energy_and_its_derivatives_are_those_of_libxc(cupy, mu, xc, spins):
    rho = densities(spins)
    expected = FastNumInt().eval_xc_eff(xc_code(Functional(xc, mu)), rho, deriv=2, xctype="GGA")
    # Each derivative is weighed by its variables, and set against the whole exchange energy of the point. At
    # large mu, libxc's own rounding is of that size, as it subtracts the long range from the whole.
    sizes, total = np.abs(rho), rho[..., 0, :].reshape(spins, -1).sum(axis=0)
    weights = total, sizes, sizes.reshape(*rho.shape[:-1], *[1] * (rho.ndim - 1), -1) * sizes
    for found, value, weight in zip(ours(rho, mu, xc), expected, weights):
        np.testing.assert_allclose(*(x * weight / total ** (4 / 3) for x in (found, value)), rtol=1e-8, atol=1e-11)
    np.testing.assert_allclose(ours(rho, mu, xc, 1)[1], ours(rho, mu, xc)[1], rtol=1e-12)


def test_large_mu_follows_the_series(cupy):
    """Exchange tends to -π n / (4 mu²) per electron, and correlation falls as fast."""
    rho = densities(1)
    lower, higher = (ours(rho, mu, "srPBE", 1)[0] * mu**2 for mu in (1e5, 1e6))
    np.testing.assert_allclose(lower, higher, rtol=1e-3)
    assert (higher < -np.pi * rho[0] / 4).all() and (higher > -np.pi * rho[0] * 0.51).all()


@pytest.mark.parametrize("xc", ["srPBE", "srLDA"])
def test_an_empty_spin_and_an_empty_point_are_finite(cupy, xc):
    rho = densities(2, thinnest=1e-20)
    rho[1], rho[:, :, 0] = 0, 0
    found = ours(rho, 0.5, xc)
    assert all(np.isfinite(part).all() for part in found)
    expected = FastNumInt().eval_xc_eff(xc_code(Functional(xc, 0.5)), rho, deriv=1, xctype="GGA")[0]
    np.testing.assert_allclose(found[0], expected, rtol=1e-7, atol=1e-9)
