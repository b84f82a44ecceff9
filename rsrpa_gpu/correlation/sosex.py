"""SOSEX, ½ tr[(sK - X) T], with the direct-RPA amplitudes T, and its adjoint.

T solves the Riccati equation (D + D') T = -s Z Zᵀ with Z = (1 + T) V. Its Lagrange multipliers Λ solve

    (D + D') Λ = (sK - X)/2 - s (V Hᵀ + H Vᵀ)        with H = Λ Z

and give dE/dD = -2 Λ T, and 2s (1 + T) H less in dE/dV. Iterating on Z or on H costs n² r and holds no n×n matrix.
"""

from collections.abc import Callable, Iterator
from functools import partial

from ..backend.base import Array, Backend
from ..errors import ConvergenceError
from ..numerics.pulay import pulay_weights
from ..runtime.progress import counted
from ..runtime.threads import slices
from . import dense
from .densities import SpaceDensities
from .frequency import rpa_energy
from .hessians import Band, exchange_rows, hessians_of, row_bands
from .mp2 import antisymmetrised_trace
from .space import Correlation, Space

HISTORY = 6
_MAX_STEPS = 100
#: Makes some rows of an n×n matrix.
Rows = Callable[[Band], Array]


def _unconverged() -> ConvergenceError:
    return ConvergenceError("The SOSEX amplitudes did not converge, as happens with a small gap. Use --solver dense.")


def _dense_amplitudes(space: Space) -> tuple[Correlation, Array]:
    amplitudes = dense.scatter(space, dense.ring_amplitudes(hessians_of(space, exchange=False)))
    energy = antisymmetrised_trace(space, lambda rows, columns, _: amplitudes[rows, columns])
    return Correlation(energy, "dense"), amplitudes


def dense_energy(space: Space) -> Correlation:
    return _dense_amplitudes(space)[0]


def _iterates(step: Callable[[Array], Array], start: Array, backend: Backend) -> Iterator[tuple[Array, Array]]:
    """Yield x and step(x), on the way to a fixed point."""
    current = start
    tried: list[Array] = []
    errors: list[Array] = []
    for _ in range(_MAX_STEPS):
        following = step(current)
        yield current, following
        tried, errors = [*tried, following][-HISTORY:], [*errors, following - current][-HISTORY:]
        overlaps = backend.to_host(backend.xp.stack([(a * b).sum() for a in errors for b in errors]))
        current = sum(weight * x for weight, x in zip(pulay_weights(overlaps.reshape(len(errors), -1)), tried))


def _norm(array: Array) -> float:
    return float((array * array).sum()) ** 0.5


def _amplitudes(screened: Array, scaled_gaps: Array, rows: slice, columns: slice = slice(None)) -> Array:
    return (screened[rows] @ screened[columns].T) / (scaled_gaps[rows, None] + scaled_gaps[columns])


def _screened(space: Space, bare: Array, tol: float) -> tuple[Correlation, Array]:
    """Return the energy and Z, for K = bare bareᵀ."""
    backend, spin = space.backend, space.spin_factor
    scaled = backend.to_device(-space.gaps / spin)
    pieces = slices(space.size, max(128, backend.batch_bytes // (8 * space.size)))

    def step(screened: Array) -> Array:
        products = backend.map(lambda rows: _amplitudes(screened, scaled, rows) @ bare, pieces)
        return bare + backend.xp.concatenate(list(products))

    for screened, following in _iterates(step, bare, backend):
        # To first order, the energy moves by at most this much in the next step.
        if (error := spin * _norm(following - screened) * _norm(following - bare)) < tol / 2:
            break
    # The equation has unphysical solutions too. Only the physical one gives the direct-RPA energy.
    mismatch = spin / 2 * float(((following - bare) * bare).sum()) - rpa_energy(space, 64, max(tol, 1e-6)).energy
    if not (error < tol / 2 and abs(mismatch) < 10 * max(tol, 1e-6)):
        raise _unconverged()
    energy = antisymmetrised_trace(space, lambda rows, columns, _: _amplitudes(screened, scaled, rows, columns))
    return Correlation(energy, "subspace", error), screened


def iterative_energy(space: Space, tol: float) -> Correlation:
    probes, dropped = space.whole_probes().without_tail(0.05 * tol / space.spin_factor)
    if not len(probes.weights):
        return Correlation(0.0, "subspace", space.spin_factor * dropped)
    result = _screened(space, space.backend.xp.ascontiguousarray(probes.vectors.T), tol)[0]
    return Correlation(result.energy, result.solver, result.error + space.spin_factor * dropped)


def _source(space: Space, band: Band) -> Array:
    """Return rows of (sK - X)/2."""
    direct = space.factors[band.rows] @ space.factors.T
    source = space.spin_factor / 2 * direct
    source[:, space.ranges[band.channel]] -= exchange_rows(space, band, direct) / 2
    return source


def _add_densities(densities: SpaceDensities, amplitudes: Rows, multipliers: Rows, half: Array) -> None:
    """`half` is H."""
    space, spin = densities.space, densities.space.spin_factor
    for band in counted(row_bands(space), "densities"):
        rows = amplitudes(band)
        densities.add_gap_derivative(-2 * multipliers(band), rows)
        densities.factors[band.rows] -= 2 * spin * (half[band.rows] + rows @ half)
        densities.add_integral_derivatives(band, spin / 2 * rows, -rows[:, space.ranges[band.channel]] / 2)


def add_dense_densities(densities: SpaceDensities) -> Correlation:
    """Also return the energy. The equation of Λ is diagonal in the X of the modes, as D + sK (1 + T) = X ω X⁻¹."""
    space, backend, xp = densities.space, densities.space.backend, densities.space.backend.xp
    result, amplitudes = _dense_amplitudes(space)
    source, blocks = xp.concatenate([_source(space, band) for band in row_bands(space)]), []
    for members, (plus, minus) in zip(space.blocks, hessians_of(space, False).blocks([1.0], space.gaps)):
        rows, (energies, sums) = backend.to_device(members), dense.excitation_modes(plus[0], minus[0], backend)
        modes = (sums + plus[0] @ sums / energies) / 2
        inverse = xp.linalg.inv(modes)
        blocks.append(modes @ (inverse @ source[rows][:, rows] @ inverse.T / (energies[:, None] + energies)) @ modes.T)
    multipliers = dense.scatter(space, blocks)
    half = multipliers @ (space.factors + amplitudes @ space.factors)
    _add_densities(densities, lambda band: amplitudes[band.rows], lambda band: multipliers[band.rows], half)
    return result


def add_iterative_densities(densities: SpaceDensities, tol: float) -> Correlation:
    """Also return the energy."""
    space = densities.space
    backend, spin, bare = space.backend, space.spin_factor, space.factors
    result, screened = _screened(space, bare, tol)
    gaps = backend.to_device(space.gaps)

    def amplitudes(band: Band) -> Array:
        return _amplitudes(screened, -gaps / spin, band.rows)

    def multipliers(half: Array, band: Band) -> Array:
        coupled = bare[band.rows] @ half.T + half[band.rows] @ bare.T
        return (_source(space, band) - spin * coupled) / (gaps[band.rows, None] + gaps)

    def step(half: Array) -> Array:
        return backend.xp.concatenate(list(backend.map(lambda b: multipliers(half, b) @ screened, row_bands(space))))

    for half, following in _iterates(step, 0 * bare, backend):
        if spin * _norm(following - half) * _norm(screened - bare) < tol / 2:
            _add_densities(densities, amplitudes, partial(multipliers, half), following)
            return result
    raise _unconverged()
