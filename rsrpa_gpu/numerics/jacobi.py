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


def _sweep(turned: np.ndarray, rows: np.ndarray, rounds: list[tuple[np.ndarray, np.ndarray]]) -> None:
    """Rotate each pair once, in place: the matrices [start, matrix, i, j], and the rotations' `rows` [start, i, j]."""
    for i, j in rounds:
        difference = (turned[..., i, i] - turned[..., j, j]) / 2
        coupling = turned[..., i, j]
        angle = np.arctan2(2 * (difference * coupling).sum(axis=1), (difference**2 - coupling**2).sum(axis=1)) / 4
        cosine, sine = np.cos(angle)[:, None, :, None], np.sin(angle)[:, None, :, None]
        for array in (rows[:, None], turned, turned.swapaxes(2, 3)):
            first, second = array[:, :, i], array[:, :, j]
            array[:, :, i] = cosine * first + sine * second
            array[:, :, j] = cosine * second - sine * first


def joint_diagonaliser(matrices: np.ndarray) -> np.ndarray:
    """Return U such that the diagonals of Uᵀ M U have the largest sum of squares."""
    size, rng = matrices.shape[-1], np.random.default_rng(0)
    count = int(np.clip(_MOST_STARTS * (_ROWS_FOR_ALL_STARTS / size) ** 2, 1, _MOST_STARTS))
    starts = np.array([np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(count)])
    rows = starts.swapaxes(1, 2).copy()
    turned = rows[:, None] @ matrices @ starts[:, None]
    rounds = _rounds(size)
    values = np.full(count, -np.inf)
    searching = np.arange(count)
    for _ in range(_MAX_SWEEPS):  # all starts go together, as Python's time is most of a small problem's
        own_rows = rows[searching]
        _sweep(turned, own_rows, rounds)
        reached = (turned.diagonal(axis1=2, axis2=3) ** 2).sum(axis=(1, 2))
        gains = reached - values[searching] >= _GAIN * size
        rows[searching], values[searching] = own_rows, reached
        searching, turned = searching[gains], turned[gains]
        if not len(searching):
            break
    return np.asarray(rows[values.argmax()].T)
