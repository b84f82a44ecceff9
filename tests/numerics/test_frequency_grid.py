"""The quadratures over frequency."""

import numpy as np
import pytest

from rsrpa_gpu.numerics.frequency_grid import frequency_quadrature


@pytest.mark.parametrize("highest", [0.3, 30, 3e4])
def test_frequency_grid_integrates_its_poles(highest):
    nodes, weights, _ = frequency_quadrature(0.3, highest, 1e-9)
    x, y = np.exp(np.random.default_rng(0).uniform(np.log(0.3), np.log(highest), (2, 50, 1)))
    np.testing.assert_allclose(
        weights / (x**2 + nodes**2) / (y**2 + nodes**2) @ np.ones(len(nodes)),
        (np.pi / (2 * x * y * (x + y)))[:, 0],
        rtol=1e-9,
    )
