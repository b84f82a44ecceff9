"""The RPA problem projected on a probe's small basis, and the error of that projection.

In an orthonormal basis whose first vector is the probe v, the modes l have energies ω_l and overlaps
c_l = vᵀ(X+Y)_l, and

    vᵀQv = Σ_l c_l²        vᵀTv = 1 - 2 vᵀz,   z = (Q + 1)⁻¹ v

What a mode leaves of the two rows of the RPA equations lies outside the basis:

    r₊ = (A+B)(X+Y) - ω (X-Y)        a = (r₊ + r₋) / 2
    r₋ = (A-B)(X-Y) - ω (X+Y)        b = (r₊ - r₋) / 2

Perturbation theory, with A taken as its diagonal, gives the error of vᵀQv at second order in them:

    4 Σ_l g_l·α_l + 2 |Σ_l g_l|²        g_l = c_l b_l / (A + ω_l),   α_l = Σ_k c_k a_k / (ω_k + ω_l)

The same two vectors, α/(A + ω) and Σ g, are the best to add next. With one occupied orbital b vanishes,
and the leading error is B between two outside vectors α/(A + ω). That term is added, with K's diagonal for
B. For a closed shell the two diagonals are equal, and for spin orbitals B's own is zero.

In shapes, p counts probes, s sampled values of λ, l modes, u basis vectors and x excitations.
"""

from dataclasses import dataclass

from ..backend.base import Array, Backend
from .dense import excitation_modes

#: The error of the λ integral is sampled with the two-point Radau rule. Its last node stops just short of
#: λ = 1, where a degenerate open shell has a zero mode.
_RADAU = ((1 / 3, 3 / 4), (0.999, 1 / 4))
#: New vectors suit the sampled λ best, so a larger basis than this would be right at fixed nodes alone.
_FIXED_DIMENSION = 7
#: SO2's estimate counts twice. It has no integral over λ to average it, and has been 1.7 times too low.
_SO2_SAMPLE = (1.0, 2.0)
_GOLDEN = (5**0.5 - 1) / 2
#: Each basis vector u is kept with Du, G₊u and G₋u, of which every residual is a combination.
IMAGES = 4


def _coupling_samples(dimension: int) -> tuple[tuple[float, float], ...]:
    if dimension <= _FIXED_DIMENSION:
        return _RADAU
    shift = dimension // 2 * _GOLDEN % 1  # each round lands in the widest gap that the earlier ones left
    return (0.45 * shift, 0.45), (0.45 + 0.45 * shift, 0.45), (0.999, 0.1)


@dataclass(frozen=True)
class Problem:
    """What all probes of one symmetry block share. Arrays are on the device."""

    backend: Backend
    gaps: Array  # D, in the working precision
    diagonal: Array  # of A, in the working precision
    pair_diagonal: Array  # of K, likewise
    couplings: Array  # the λ nodes of RPAx, or None if it is not wanted
    so2: bool

    def samples(self, dimension: int) -> list[tuple[float, float]]:
        """Return the λ and weight at which the error of a basis is estimated. That of SO2 comes last."""
        samples = list(_coupling_samples(dimension)) if self.couplings is not None else []
        return [*samples, _SO2_SAMPLE] if self.so2 else samples


@dataclass(frozen=True)
class Modes:
    couplings: Array  # λ [s]
    energies: Array  # ω [p, s, l]
    sums: Array  # X+Y [p, s, u, l]
    differences: Array  # X-Y [p, s, u, l]

    @property
    def overlaps(self) -> Array:
        """c [p, s, l]. The probe is the first basis vector."""
        return self.sums[:, :, 0]


def projected_modes(projected: Array, couplings: Array, backend: Backend) -> Modes:
    """Solve the RPA equations at each λ, given D, G₊ and G₋ in each basis as [3, p, u, u]."""
    gaps, plus_kernel, minus_kernel = projected[:, :, None]
    strength = couplings[:, None, None]
    plus, minus = gaps + strength * plus_kernel, gaps + strength * minus_kernel
    energies, sums = excitation_modes(plus, minus, backend)
    return Modes(couplings, energies, sums, (plus @ sums) / energies[..., None, :])


def responses(modes: Modes) -> Array:
    """Return vᵀ(Q - 1)v, as [p, s]."""
    return (modes.overlaps * modes.overlaps).sum(axis=2) - 1


def resolvent(modes: Modes, backend: Backend) -> Array:
    """Return z = (Q + 1)⁻¹ v at the last λ, as [p, u]."""
    sums = modes.sums[:, -1]
    return backend.xp.linalg.inv(sums @ sums.swapaxes(1, 2) + backend.xp.eye(sums.shape[-1]))[..., 0]


def amplitudes(modes: Modes, backend: Backend) -> Array:
    """Return vᵀTv at the last λ, as [p]."""
    return 1 - 2 * resolvent(modes, backend)[:, 0]


@dataclass(frozen=True)
class Residuals:
    """The vectors of the error formula, already divided by A + ω_l."""

    g: Array  # [p, s, l, x]
    alpha: Array  # α/(A + ω) [p, s, l, x]
    products: Array  # g_l·α_l [p, s, l]
    overlaps: Array  # c [p, s, l]
    modes: Modes


def _error_overlaps(modes: Modes, problem: Problem) -> Array:
    """Return c. The error of vᵀTv is 2 zᵀ δQ z, so in SO2's sample √2 z stands in for v."""
    overlaps = modes.overlaps.copy()
    if problem.so2:
        z = resolvent(modes, problem.backend)
        overlaps[:, -1] = 2**0.5 * (z[:, None] @ modes.sums[:, -1])[:, 0]
    return overlaps


def _residual_coefficients(modes: Modes, overlaps: Array, backend: Backend) -> tuple[Array, Array]:
    """Return c_l b_l and α_l as combinations of each u, Du, G₊u and G₋u: [p, s, l, u and image]."""
    omega, strength = modes.energies[..., None], modes.couplings[:, None, None]
    sums, differences = ((m * overlaps[:, :, None] / 2).swapaxes(2, 3) for m in (modes.sums, modes.differences))

    def combination(sign: int) -> Array:
        """Return c (r₊ + sign r₋) / 2."""
        of_u, of_gaps = -omega * (differences + sign * sums), sums + sign * differences
        of_plus, of_minus = strength * sums, sign * strength * differences
        return backend.xp.stack([of_u, of_gaps, of_plus, of_minus], axis=-1).reshape(*overlaps.shape, -1)

    a, b = combination(1), combination(-1)
    return b, (1 / (omega + omega.swapaxes(2, 3))) @ a


def residuals(modes: Modes, images: Array, problem: Problem) -> Residuals:
    """Expand the residuals over the excitations, from the `images` [p, u, image, x] of the bases."""
    backend, (probes, samples, size), length = problem.backend, modes.energies.shape, images.shape[-1]
    overlaps = _error_overlaps(modes, problem)
    coefficients = backend.xp.stack(_residual_coefficients(modes, overlaps, backend), axis=1)
    both = coefficients.reshape(probes, -1, IMAGES * size).astype(images.dtype) @ images.reshape(probes, -1, length)
    both = both.reshape(probes, 2, samples * size, length)
    products = backend.precondition(both, modes.energies.reshape(probes, -1), problem.diagonal)
    g, alpha = (both[:, half].reshape(probes, samples, size, length) for half in (0, 1))
    return Residuals(g, alpha, products.reshape(overlaps.shape), overlaps, modes)


def errors(found: Residuals, problem: Problem) -> Array:
    """Return the estimated error of vᵀQv, as [p, s]."""
    xp = problem.backend.xp
    total = found.g.sum(axis=2)
    second_order = 4 * xp.abs(found.products.sum(axis=2)) + 2 * xp.einsum("psx,psx->ps", total, total)
    # A typical outside vector mixes the α_l/(A + ω_l) by the share that each mode has of the probe.
    shares = found.overlaps**2 / (found.overlaps**2).sum(axis=2, keepdims=True) * xp.sqrt(found.modes.energies)
    outside = (shares.astype(total.dtype)[:, :, None] @ found.alpha)[:, :, 0]
    return second_order + 8 * found.modes.couplings * ((outside * outside) @ problem.pair_diagonal)


def next_vectors(found: Residuals, weighted_errors: Array, backend: Backend) -> Array:
    """Return the two directions that reduce the error of each probe's worst sample most, as [p, 2, x].

    They are the α_l of its largest term, and the sum of its g_l. In every other round that sum is weighted
    as the Y part of the response at that ω_l.
    """
    xp, omega, (probes, _, size, length) = backend.xp, found.modes.energies, found.g.shape
    worst = (weighted_errors == weighted_errors.max(axis=1, keepdims=True))[:, :, None]
    terms = xp.abs(found.products) * worst
    largest = (terms == terms.max(axis=(1, 2), keepdims=True)) * worst
    its_omega = (omega * largest).sum(axis=(1, 2), keepdims=True)
    mixture = worst / (omega + its_omega) if size % 4 == 3 else worst * xp.ones(size)

    def combined(weights: Array, vectors: Array) -> Array:
        return weights.astype(vectors.dtype).reshape(probes, 1, -1) @ vectors.reshape(probes, -1, length)

    return xp.concatenate([combined(largest, found.alpha), combined(mixture, found.g)], axis=1)
