"""geomeTRIC's internal coordinates q, in which each molecule moves and turns as a whole without stretching a bond."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..errors import ConvergenceError, missing_extra
from ..units import BOHR_IN_ANGSTROM
from .contacts import Contacts

_RIGID = ("Translation", "Rotation", "Cartesian")
#: In bohr. Once an atom has moved so far, angles may have straightened, and rotations come near their singularity.
_RANGE = 1.2


@contextmanager
def quiet_geometric() -> Iterator[None]:
    try:
        from geometric.nifty import logger
    except ImportError:
        raise missing_extra("optimize", "geometric", "optimize") from None
    silenced, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = silenced


@contextmanager
def breakdown_named() -> Iterator[None]:
    """The context of a search."""
    with quiet_geometric():
        try:
            yield
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise ConvergenceError(
                f"The internal coordinates broke down ({error}). Start again from the last geometry."
            ) from None


class Coordinates:
    """They serve near the positions (bohr) for which they are made."""

    def __init__(self, symbols: Sequence[str], positions: np.ndarray) -> None:
        from geometric import internal, molecule

        atoms = molecule.Molecule()
        atoms.elem, atoms.xyzs = list(symbols), [positions * BOHR_IN_ANGSTROM]
        atoms.build_topology()
        self._system = internal.DelocalizedInternalCoordinates(atoms, build=True, connect=False, addcart=False)
        molecules = np.zeros(len(symbols), dtype=int)
        for number, graph in enumerate(atoms.molecules):
            molecules[list(graph.nodes)] = number
        self.contacts, self._origin = Contacts(symbols, molecules), positions
        self._system.bork = False  # which it sets when a step in q cannot be turned into positions
        self._derivatives: dict[bytes, np.ndarray] = {}

    def serves(self, positions: np.ndarray) -> bool:
        return bool(np.linalg.norm(positions - self._origin, axis=1).max() < _RANGE and not self._system.bork)

    def derivatives(self, positions: np.ndarray) -> np.ndarray:
        """Return Wilson's matrix dq/dx."""
        if (key := positions.tobytes()) not in self._derivatives:
            self._derivatives[key] = np.array(self._system.wilsonB(positions.flatten()))
            self._system.clearCache()
        return self._derivatives[key]

    def gradient(self, positions: np.ndarray, cartesian: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(self.derivatives(positions).T, cartesian.ravel(), rcond=1e-8)[0]

    def difference(self, after: np.ndarray, before: np.ndarray) -> np.ndarray:
        return np.asarray(self._system.calcDiff(after.flatten(), before.flatten()))

    def moved(self, positions: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the positions after a step in q."""
        return np.reshape(self._system.newCartesian(positions.flatten(), step, verbose=False), (-1, 3))

    def _is_within_a_molecule(self, primitive: object) -> bool:
        """Two lone atoms get their distance as a coordinate, though it is no bond."""
        if type(primitive).__name__.startswith(_RIGID):
            return False
        atoms = [vars(primitive)[name] for name in "abcd" if name in vars(primitive)]
        return len(set(self.contacts.molecules[np.hstack(atoms)])) == 1

    def model_hessian(self, positions: np.ndarray) -> np.ndarray:
        """Return geomeTRIC's guess within the molecules, and that of the contacts between them."""
        primitives, vectors = self._system.Prims, self._system.Vecs
        is_internal = [self._is_within_a_molecule(primitive) for primitive in primitives.Internals]
        within = vectors.T @ (primitives.guess_hessian(positions.flatten()) * is_internal) @ vectors
        inverse = np.linalg.pinv(self.derivatives(positions), rcond=1e-8)
        return np.asarray(within + inverse.T @ self.contacts.hessian(positions) @ inverse)
