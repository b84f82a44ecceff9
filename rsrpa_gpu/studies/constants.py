"""The constants of a potential curve: σ, R_e, D_e, ω_e and C6, as the paper defines them."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from ..results.curve import Constants
from ..units import DALTON_IN_ELECTRON_MASSES, HARTREE_IN_WAVENUMBERS

#: A wiggle of less than this, in hartree, is noise.
NOISE = 2e-9
#: A C6 whose single values differ by more than this part of it is not reported.
_LARGEST_SPREAD = 0.25
#: R^8 E(R) varies slowly over wall and tail alike, so few points interpolate it well.
_POWER, _NEIGHBOURS = 8, 6
WELL_CONSTANTS = ("sigma", "r_e", "d_e", "omega_e")


class LocalFit:
    """The curve near one distance, through the nearest points."""

    def __init__(self, distances: np.ndarray, energies: np.ndarray, near: float) -> None:
        nearest = np.argsort(np.abs(np.log(distances / near)))[:_NEIGHBOURS]
        self._near, x = near, np.log(distances[nearest] / near)
        self._weighted = Polynomial.fit(x, energies[nearest] * np.exp(_POWER * x), len(x) - 1)

    def __call__(self, distance: float, order: int = 0) -> float:
        """Return the energy, or its derivative with respect to ln R."""
        x, series = np.log(distance / self._near), self._weighted
        for _ in range(order):
            series = series.deriv() - _POWER * series
        return float(series(x) * np.exp(-_POWER * x))


def local_minima(energies: np.ndarray) -> list[int]:
    """Return the points that lie below both neighbours, in a dip that is deeper than noise."""
    return [
        k
        for k in range(1, len(energies) - 1)
        if energies[k - 1] > energies[k] <= energies[k + 1]
        and min(energies[:k].max(), energies[k + 1 :].max()) - energies[k] > NOISE
    ]


def _well(r: np.ndarray, e: np.ndarray, k: int, reduced_mass: float | None) -> dict[str, float | None]:
    fit, trial = LocalFit(r, e, r[k]), np.linspace(r[k - 1], r[k + 1], 201)
    best = int(np.argmin([fit(distance) for distance in trial[1:-1]])) + 1
    fit = LocalFit(r, e, trial[best])
    bracket = (r[k - 1] + trial[best]) / 2, (r[k + 1] + trial[best]) / 2
    r_e = brentq(fit, *bracket, args=(1,)) if fit(bracket[0], 1) < 0 < fit(bracket[1], 1) else float(trial[best])
    curvature, omega, sigma = (fit(r_e, 2) - fit(r_e, 1)) / r_e**2, None, None
    if reduced_mass and curvature > 0:
        omega = float(np.sqrt(curvature / (reduced_mass * DALTON_IN_ELECTRON_MASSES)) * HARTREE_IN_WAVENUMBERS)
    if e[k] < 0 and (e[:k] > 0).any():
        wall = int(np.flatnonzero(e[:k] > 0)[-1])
        sigma = brentq(LocalFit(r, e, (r[wall] + r[wall + 1]) / 2), r[wall], r[wall + 1])
    return {"sigma": sigma, "r_e": r_e, "d_e": -fit(r_e), "omega_e": omega}


def well_constants(distances: Sequence[float], energies: Sequence[float], reduced_mass: float | None) -> Constants:
    """Return σ, R_e, D_e and, given a reduced mass in dalton, ω_e, from points in rising order of distance."""
    r, e = np.array(distances), np.array(energies)
    minima, barriers = local_minima(e), local_minima(-e)
    wells = [_well(r, e, k, reduced_mass) for k in minima]
    if len(r) < 4:
        reason = "fewer than four points were computed"
    elif barriers:
        listed = " and ".join(f"{well['r_e']:.2f} bohr ({-1e3 * (well['d_e'] or 0):+.4g} mEh)" for well in wells)
        reason = f"the curve has a barrier of {1e3 * e[barriers[0]]:+.3g} mEh near {r[barriers[0]]:.1f} bohr"
        reason += f", with local minima at {listed}" if wells else ""
    elif e.min() > -NOISE:
        reason = f"the curve is unbound between {r[0]:.1f} and {r[-1]:.1f} bohr"
    elif not wells:
        reason = f"the lowest point, at {r[e.argmin()]:.2f} bohr, is at the end of the distances"
    else:
        well = min(wells, key=lambda found: -(found["d_e"] or 0))
        missing = {
            "sigma": "no distance is short enough to be repulsive",
            "omega_e": "it is defined for two atoms only",
        }
        reasons = {name: why for name, why in missing.items() if well[name] is None}
        return Constants(well["sigma"], well["r_e"], well["d_e"], well["omega_e"], reasons=reasons)
    return Constants(local_minima=wells, reasons=dict.fromkeys(WELL_CONSTANTS, reason))


def add_dispersion(constants: Constants, distances: Sequence[float], energies: Sequence[float]) -> None:
    """Set C6 to the geometric mean of -E R⁶."""
    values = -np.array(energies) * np.array(distances) ** 6
    if values.min() <= 0:
        constants.reasons["c6"] = "the correlation energy does not attract at every distance"
        return
    mean = float(np.exp(np.log(values).mean()))
    constants.c6_spread = float(np.ptp(values)) / mean
    if constants.c6_spread > _LARGEST_SPREAD:
        constants.reasons["c6"] = f"the single values spread by {constants.c6_spread:.0%}, so they are not R^-6"
    else:
        constants.c6 = mean
