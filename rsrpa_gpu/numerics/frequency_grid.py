"""A quadrature over imaginary frequencies, fitted to a range of excitation energies."""

import numpy as np
from scipy.special import ellipj, ellipkm1


def frequency_quadrature(lowest: float, highest: float, relative_error: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return nodes and weights on ω > 0 for functions with poles at ±i[lowest, highest], and their error.

    The midpoint rule under ω = lowest sc(u) converges at the best rate that such poles allow. Points are
    added until ∫ dω / (x² + ω²)², the hardest term, has `relative_error` for every x in the range.
    """
    complement = min(0.5, (lowest / highest) ** 2)
    highest, quarter_period = lowest / np.sqrt(complement), ellipkm1(complement)
    poles = np.geomspace(lowest, highest, 400)[:, None]
    for count in range(4, 200, 2):
        # cn loses digits near the quarter period, so the upper half is the mirror image of the lower.
        sn, cn, dn, _ = ellipj((np.arange(count // 2) + 0.5) * quarter_period / count, 1 - complement)
        lower, steps = lowest * sn / cn, lowest * dn / cn**2 * quarter_period / count
        nodes = np.concatenate([lower, lowest * highest / lower])
        weights = np.concatenate([steps, steps * lowest * highest / lower**2])
        error = float(np.abs((poles**2 + nodes**2) ** -2 @ weights * (4 * poles[:, 0] ** 3 / np.pi) - 1).max())
        if error <= max(relative_error, 1e-12):
            break
    return nodes, weights, error
