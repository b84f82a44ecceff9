"""The kernel 1/(x + y) as a short sum of products, Σ_k f_k(x) f_k(y).

Its Cholesky factors at pivots p_k are known in closed form, with the error R(x) R(y) / (x + y):

    f_k(x) = √(2 p_k) / (x + p_k) Π_{m<k} (x - p_m) / (x + p_m)        R(x) = Π_m (x - p_m) / (x + p_m)
"""

import numpy as np

#: With this many pivots to each factor of e in the range, and a few more, R² is below 1e-12.
_PIVOTS_PER_E, _MORE_PIVOTS = 3, 6


def separated_denominators(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return f[k, x] at positive `values`, and the mean of each f_k² under the `weights`, which falls with k."""
    lowest, highest = values.min(), values.max()
    pivots = np.geomspace(lowest, highest, int(_PIVOTS_PER_E * np.log(highest / lowest)) + _MORE_PIVOTS)
    factors, remainder = [], np.ones(len(values))
    for pivot in pivots:
        factors.append(np.sqrt(2 * pivot) / (values + pivot) * remainder)
        remainder = remainder * (values - pivot) / (values + pivot)
    terms = np.array(factors)
    # Any rotation among the terms leaves their sum alone. This one puts the weight into the first few.
    means, rotation = np.linalg.eigh(terms * (weights / max(weights.sum(), 1e-300)) @ terms.T)
    return rotation.T[::-1] @ terms, means[::-1].clip(0, None)
