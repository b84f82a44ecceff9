"""Correlation energies of several models on one excitation space, or one model's energy with its densities."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

from ..errors import ConvergenceError, ResourceError, RsrpaError
from ..methods import EXCHANGE_MODELS, VARIANTS
from ..settings import Settings
from . import dense, frequency, mp2, ring_densities, sosex, subspace, variants
from .densities import SpaceDensities, zero_densities
from .probe_group import Retired
from .space import Correlation, ExcitationSpace, Space
from .strategy import Sizes, Strategy, choose_strategy

log = logging.getLogger(__name__)

#: Returns the sizes, with what is still to be allocated, and the bytes that are free.
Survey = Callable[[], tuple[Sizes, float]]
Found = TypeVar("Found")
_RETRIES = 5
#: The densities' error is of first order in the residuals, where the energy's is of second. So the iterative
#: solvers converge this many times further.
_STRICTNESS = 20
#: After running out of memory, a solver plans with this part of what it had planned with.
_RETRY_SHARE = 0.6


def _run(space: Space, models: Sequence[str], strategy: Strategy, points: int, tol: float) -> dict[str, Correlation]:
    """Solve the first model, and any of the others that come at no extra cost."""
    model, is_dense = models[0], strategy.solver == "dense"
    if model in EXCHANGE_MODELS and not is_dense:
        both = [name for name in models if name in EXCHANGE_MODELS]
        return subspace.exchange_energies(space, both, points, tol, strategy.workspace)
    if model == "MP2":
        return {model: mp2.mp2_energy(space)}
    if model == "RPA-II":
        return {model: variants.rpa_ii_energy(cast(ExcitationSpace, space), points)}
    if model == "RPAx-II":
        return {model: variants.rpax_ii_energy(cast(ExcitationSpace, space))}
    if model == "RPAx-SO1":
        return {model: variants.so1_energy(space)}
    if model == "SOSEX":
        return {model: sosex.dense_energy(space) if is_dense else sosex.iterative_energy(space, tol)}
    if model == "RPAx-SO2":
        return {model: dense.so2_energy(space)}
    if is_dense:
        return {model: dense.ring_energy(space, model == "RPAx", points, strategy.batch)}
    return {model: frequency.rpa_energy(space, points, tol)}


def energy_and_densities(
    space: Space, model: str, strategy: Strategy, points: int, tol: float
) -> tuple[Correlation, SpaceDensities]:
    is_dense, densities = strategy.solver == "dense", zero_densities(space)
    if model == "SOSEX":
        add = sosex.add_dense_densities if is_dense else partial(sosex.add_iterative_densities, tol=tol / _STRICTNESS)
        return add(densities), densities
    if model in EXCHANGE_MODELS and not is_dense:
        retired: list[list[Retired]] = []
        workspace = replace(strategy.workspace, strictness=_STRICTNESS)
        result = subspace.exchange_energies(space, [model], points, tol, workspace, retired)[model]
        ring_densities.add_probe_densities(densities, retired, model, points, workspace.dtype)
        return result, densities
    result = _run(space, [model], strategy, points, tol)[model]
    if model == "MP2":
        mp2.add_mp2_densities(densities)
    elif is_dense:
        ring_densities.add_dense_densities(densities, model, points)
    else:
        frequency.add_rpa_densities(densities, points, tol / 10)
    return result, densities


def within_memory(
    run: Callable[[Strategy], Found], model: str, settings: Settings, tol: float, survey: Survey, notes: list[str]
) -> Found:
    """Run a model's solver, with another strategy for as long as one may help."""
    ceiling, lowest = math.inf, 1.0
    for _ in range(_RETRIES):
        sizes, room = survey()
        sizes = replace(sizes, lowest=lowest)
        strategy = choose_strategy(model, sizes, settings, tol, min(room, ceiling))
        log.info("  %s on %d excitations: %s solver", model, sizes.total, strategy.solver)
        try:
            return run(strategy)
        except subspace.SoftModeError as error:
            lowest = error.lowest
            log.info("  a Hessian is nearly singular, so %s starts again in float64", model)
        except MemoryError:  # CuPy's OutOfMemoryError is one
            ceiling = _RETRY_SHARE * strategy.bytes
            notes.append(f"{model} ran out of memory, and was retried with smaller batches.")
        except ConvergenceError:
            if settings.solver != "auto" or strategy.solver == "dense":
                raise
            settings = replace(settings, solver="dense")
            notes.append(f"The iterative solver of {model} did not converge, so the dense one was used.")
    raise ResourceError(f"{model} keeps running out of memory. Free some, or use --device cpu or a smaller basis.")


def solve(
    space: Space, models: Sequence[str], settings: Settings, tol: float, survey: Survey, notes: list[str]
) -> dict[str, Correlation | RsrpaError]:
    """Return each model's energy, or the error that stopped it."""
    results: dict[str, Correlation | RsrpaError] = {}
    # Models with exchange come last, so that the factors of J are not held longer than needed.
    order = sorted(models, key=lambda model: (model in VARIANTS, model in EXCHANGE_MODELS, model))
    while pending := [model for model in order if model not in results]:
        try:
            run = partial(_run, space, pending, points=settings.quadrature, tol=tol)
            found = within_memory(run, pending[0], settings, tol, survey, notes)
            if not all(math.isfinite(result.energy) for result in found.values()):
                raise ConvergenceError(f"The {pending[0]} energy is not finite. Check the geometry and the basis.")
            results |= found
        except RsrpaError as error:
            results[pending[0]] = error.with_traceback(None)  # the frames would keep their arrays alive
    return results
