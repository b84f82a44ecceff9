"""Factors that are kept as the integrals themselves, for a J that is all they serve."""

from collections.abc import Sequence

import numpy as np

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..runtime.threads import slices
from .evaluator import BLOCK_BYTES
from .factors import Factors


class DeferredFactors(Factors):
    """L = W R, kept as the raw integrals R and the metric's inverse root W.

    W is applied to each result instead. That is the cheaper way unless K is built again and again.
    """

    def __init__(self, raw: Factors, root: np.ndarray) -> None:
        self._raw, self._root = raw, root
        self.rows, self.held_bytes = len(root), raw.held_bytes
        self.pairs = raw.pairs

    def project(self, densities: np.ndarray) -> np.ndarray:
        return self._raw.project(densities) @ self._root.T

    def combine(self, weights: np.ndarray) -> np.ndarray:
        return self._raw.combine(weights @ self._root)

    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        size = len(pairs[0][0])
        result, identity = np.zeros((len(pairs), size, size)), np.eye(size)
        for total, (left, right) in zip(result, pairs):
            for part in slices(left.shape[1], 3 * BLOCK_BYTES // (8 * self.rows * size)):
                sides = (left,) if right is left else (left, right)
                halves = [self.transform(c[:, part].copy(), identity, HOST).reshape(-1, size) for c in sides]
                total += halves[0].T @ halves[-1]
        return result

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        raw = self._raw.transform(left, right, backend)
        return (backend.to_device(self._root) @ raw.reshape(len(raw), -1)).reshape(self.rows, *raw.shape[1:])
