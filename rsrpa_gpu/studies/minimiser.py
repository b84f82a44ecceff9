"""geomeTRIC, in its coordinates for molecules that move as wholes, and set up for weak complexes."""

import tempfile
from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError, RsrpaError, missing_extra
from ..units import BOHR_IN_ANGSTROM
from .surface import Point

#: The last step, in angstrom, may be this many times the largest force that is allowed.
_STEP_PER_FORCE = 200
#: geomeTRIC learns nothing from a step that changes the gradient by less than 1e-6, and so would crawl over a
#: flat surface. It gets energies in a unit this many times smaller than the hartree.
_SCALE = 100
#: Its first guess of the stiffness between molecules suits strong hydrogen bonds, and is multiplied by this.
_SOFTER = 0.2


def _criteria(force: float) -> dict[str, float]:
    step = _STEP_PER_FORCE * force
    limits = {
        "energy": _SCALE * 1e-6,
        "gmax": _SCALE * force,
        "grms": _SCALE * force / 1.5,
        "dmax": step,
        "drms": step / 1.5,
    }
    return {f"convergence_{name}": limit for name, limit in limits.items()}


def minimise(evaluate: Callable[[np.ndarray], Point], symbols: list[str], start: np.ndarray, force: float) -> None:
    """Call `evaluate` at one geometry after another, until none of its forces exceeds `force`."""
    try:
        from geometric import engine, errors, internal, molecule, nifty, params
        from geometric.optimize import Optimizer
    except ImportError:
        raise missing_extra("optimize", "geometric", "optimize") from None

    class Engine(engine.Engine):
        def calc_new(self, coords: np.ndarray, dirname: str) -> dict[str, object]:
            point = evaluate(coords.reshape(-1, 3).copy())
            return {"energy": _SCALE * point.energy, "gradient": _SCALE * point.gradient.ravel()}

    class Coordinates(internal.DelocalizedInternalCoordinates):
        def guess_hessian(self, coords: np.ndarray) -> np.ndarray:
            kinds = (type(primitive).__name__ for primitive in self.Prims.Internals)
            weights = [_SOFTER if kind.startswith(("Translation", "Rotation", "Cartesian")) else 1 for kind in kinds]
            return np.asarray(_SCALE * self.Vecs.T @ (self.Prims.guess_hessian(coords) * weights) @ self.Vecs)

    # subfrctor takes out the grid's small torque, which no step could remove. A reset would bring back the first
    # Hessian wherever the curvature is negative.
    options = params.OptParams(maxiter=10**9, subfrctor=2, reset=False, epsilon=_SCALE * 1e-5, **_criteria(force))
    atoms, silenced, nifty.logger.disabled = molecule.Molecule(), nifty.logger.disabled, True
    atoms.elem, atoms.xyzs = symbols, [start * BOHR_IN_ANGSTROM]
    try:
        atoms.build_topology()
        coordinates = Coordinates(atoms, build=True, connect=False, addcart=False)
        with tempfile.TemporaryDirectory() as directory:
            Optimizer(start.flatten(), atoms, coordinates, Engine(atoms), directory, options).optimizeGeometry()
    except (errors.Error, RuntimeError, np.linalg.LinAlgError) as error:
        if isinstance(error, RsrpaError):
            raise
        raise ConvergenceError(f"geomeTRIC stopped ({error}). Start again from the last geometry.") from None
    finally:
        nifty.logger.disabled = silenced
