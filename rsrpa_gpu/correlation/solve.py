"""Correlation energies of several models on one excitation space, or one model's energy with its densities."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from ..errors import ConvergenceError, ResourceError, RsrpaError, without_frames
from ..methods.models import Model
from ..settings import Settings
from . import subspace
from .densities import SpaceDensities, zero_densities
from .space import Correlation, Space
from .strategy import Sizes, Strategy

log = logging.getLogger(__name__)

#: Returns the sizes, with what is still to be allocated, and the bytes that are free.
Survey = Callable[[], tuple[Sizes, float]]
Found = TypeVar("Found")
_RETRIES = 5
#: After running out of memory, a solver plans with this part of what it had planned with.
_RETRY_SHARE = 0.6


def energy_and_densities(
    space: Space, model: Model, strategy: Strategy, points: int, tol: float
) -> tuple[Correlation, SpaceDensities]:
    densities = zero_densities(space)
    return model.solvers.add_densities(densities, strategy, points, tol), densities


def within_memory(
    run: Callable[[Strategy], Found], model: Model, settings: Settings, tol: float, survey: Survey, notes: list[str]
) -> Found:
    """Run a model's solver, with another strategy for as long as one may help."""
    ceiling, lowest = math.inf, 1.0
    for _ in range(_RETRIES):
        sizes, room = survey()
        sizes = replace(sizes, lowest=lowest)
        strategy = model.solvers.fitting_strategy(sizes, settings, tol, min(room, ceiling))
        log.info("  %s on %d excitations: %s solver", model.name, sizes.total, strategy.solver)
        try:
            return run(strategy)
        except subspace.SoftModeError as error:
            lowest = error.lowest
            log.info("  a Hessian is nearly singular, so %s starts again in float64", model.name)
        except MemoryError:  # CuPy's OutOfMemoryError is one
            ceiling = _RETRY_SHARE * strategy.bytes
            notes.append(f"{model.name} ran out of memory, and was retried with smaller batches.")
        except ConvergenceError:
            if settings.solver != "auto" or strategy.is_dense:
                raise
            settings = replace(settings, solver="dense")
            notes.append(f"The iterative solver of {model.name} did not converge, so the dense one was used.")
    raise ResourceError(f"{model.name} keeps running out of memory. Free some, or use --device cpu or a smaller basis.")


def solve(
    space: Space, models: Sequence[Model], settings: Settings, tol: float, survey: Survey, notes: list[str]
) -> dict[Model, Correlation | RsrpaError]:
    """Return each model's energy, or the error that stopped it."""
    results: dict[Model, Correlation | RsrpaError] = {}
    # Models with exchange come last, so that the factors of J are not held longer than needed.
    order = sorted(models, key=lambda model: (model.dense_only, model.needs_coulomb, model.name))
    while pending := [model for model in order if model not in results]:
        try:
            run = partial(pending[0].solvers.energies, space, pending, points=settings.quadrature, tol=tol)
            found = within_memory(run, pending[0], settings, tol, survey, notes)
            if not all(math.isfinite(result.energy) for result in found.values()):
                raise ConvergenceError(f"The {pending[0].name} energy is not finite. Check the geometry and the basis.")
            results |= found
        except RsrpaError as error:
            results[pending[0]] = without_frames(error)
    return results
