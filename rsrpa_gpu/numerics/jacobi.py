"""The rotation that makes several symmetric matrices as diagonal as they can be together.

For the three components of the position between orbitals, this is Boys's localisation.
"""

import numpy as np

_MAX_SWEEPS = 300
#: A sweep that gains less than this, per row, ends the search.
_GAIN = 1e-9
#: Small problems start several times, so that they end at the best of their minima however they were given.
_MOST_STARTS, _ROWS_FOR_ALL_STARTS = 6, 60


def _rounds(size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return all pairs, in rounds within which no index repeats, as in a tournament."""
    players, rounds = np.arange(size + size % 2), []
    for _ in range(len(players) - 1):
        first, second = players[: len(players) // 2], players[::-1][: len(players) // 2]
        playing = np.maximum(first, second) < size
        rounds.append((first[playing], second[playing]))
        players = np.r_[players[0], np.roll(players[1:], 1)]
    return rounds


def _sweep(matrices: np.ndarray, rotation: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the sum of the squared diagonal elements at the nearest maximum, and its rotation."""
    size = len(rotation)
    turned, rows, value = rotation.T @ matrices @ rotation, rotation.T.copy(), -np.inf
    rounds = _rounds(size)
    for _ in range(_MAX_SWEEPS):
        for i, j in rounds:
            difference, coupling = (turned[:, i, i] - turned[:, j, j]) / 2, turned[:, i, j]
            angle = np.arctan2(2 * (difference * coupling).sum(axis=0), (difference**2 - coupling**2).sum(axis=0)) / 4
            cosine, sine = np.cos(angle)[:, None], np.sin(angle)[:, None]
            for array in (rows[None], turned, turned.swapaxes(1, 2)):
                first, second = array[:, i], array[:, j]
                array[:, i], array[:, j] = cosine * first + sine * second, cosine * second - sine * first
        last, value = value, float((turned.diagonal(axis1=1, axis2=2) ** 2).sum())
        if value - last < _GAIN * size:
            break
    return value, rows.T


def joint_diagonaliser(matrices: np.ndarray) -> np.ndarray:
    """Return U such that the diagonals of Uᵀ M U have the largest sum of squares."""
    size, rng = matrices.shape[-1], np.random.default_rng(0)
    count = int(np.clip(_MOST_STARTS * (_ROWS_FOR_ALL_STARTS / size) ** 2, 1, _MOST_STARTS))
    starts = (np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(count))
    return max((_sweep(matrices, start) for start in starts), key=lambda found: found[0])[1]
