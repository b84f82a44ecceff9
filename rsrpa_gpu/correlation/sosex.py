"""SOSEX, ½ tr[(sK - X) T], with the direct-RPA amplitudes T.

T solves the Riccati equation (D + D') T = -s Z Zᵀ with Z = (1 + T) V. Iterating on Z costs n² r and
holds no n×n matrix.
"""

from ..backend.base import Array
from ..errors import ConvergenceError
from ..numerics.pulay import pulay_weights
from ..runtime.threads import slices
from . import dense
from .frequency import rpa_energy
from .hessians import hessians_of
from .mp2 import antisymmetrised_trace
from .space import Correlation, Space

HISTORY = 6
_MAX_STEPS = 100


def dense_energy(space: Space) -> Correlation:
    amplitudes = dense.scatter(space, dense.ring_amplitudes(hessians_of(space, exchange=False)))
    return Correlation(antisymmetrised_trace(space, lambda rows, columns, _: amplitudes[rows, columns]), "dense")


def iterative_energy(space: Space, tol: float) -> Correlation:
    backend, spin = space.backend, space.spin_factor
    probes = space.probes[0] if len(space.blocks) == 1 else space.diagonalise_coupling(space.factors)
    probes, dropped = probes.without_tail(0.05 * tol / spin)
    if not len(probes.weights):
        return Correlation(0.0, "subspace", spin * dropped)
    bare = backend.xp.ascontiguousarray(probes.vectors.T)
    scaled = backend.to_device(-space.gaps / spin)

    def amplitudes(screened: Array, rows: slice, columns: slice = slice(None)) -> Array:
        return (screened[rows] @ screened[columns].T) / (scaled[rows, None] + scaled[columns])

    pieces = slices(space.size, max(128, backend.batch_bytes // (8 * space.size)))

    def applied(screened: Array) -> Array:
        """Return T V."""
        return backend.xp.concatenate(list(backend.map(lambda rows: amplitudes(screened, rows) @ bare, pieces)))

    screened = bare
    tried: list[Array] = []
    errors: list[Array] = []
    for _ in range(_MAX_STEPS):
        change = applied(screened)
        residual = bare + change - screened
        # To first order, the energy moves by at most this much when the residual is added to Z.
        error = spin * float(backend.xp.sqrt((residual * residual).sum() * (change * change).sum()))
        if error < tol / 2:
            break
        tried, errors = [*tried, screened + residual][-HISTORY:], [*errors, residual][-HISTORY:]
        overlaps = backend.to_host(backend.xp.stack([(a * b).sum() for a in errors for b in errors]))
        screened = sum(weight * z for weight, z in zip(pulay_weights(overlaps.reshape(len(errors), -1)), tried))
    # The equation has unphysical solutions too. Only the physical one gives the direct-RPA energy.
    mismatch = abs(spin / 2 * float((change * bare).sum()) - rpa_energy(space, 64, max(tol, 1e-6)).energy)
    if not (error < tol / 2 and mismatch < 10 * max(tol, 1e-6)):
        raise ConvergenceError(
            "The SOSEX amplitudes did not converge, as happens with a small gap. Use --solver dense."
        )
    energy = antisymmetrised_trace(space, lambda rows, columns, _: amplitudes(screened, rows, columns))
    return Correlation(energy, "subspace", error + spin * dropped)
