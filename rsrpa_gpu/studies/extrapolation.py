"""Basis-set limits, by the paper's formulas in the cardinal number n.

reference     E(n) = E(∞) + A exp(-B n)     through the three largest bases
correlation   E(n) = E(∞) + C / n³          through the two largest
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.records import Derivatives, Energy, Record, Split
from ..errors import ConvergenceError, InputError
from ..system.basis import split_names

_CARDINAL = re.compile(
    r"(.*(?:cc-?p(?:w?c)?v\(?|ano-?pv))([dtq5-9])((?:\+d\))?z.*)|(def2-?)([stq])(?:z?v)(p+d?)", re.IGNORECASE
)
#: Reference energies that differ by less than this, in hartree, are at their limit already.
_SETTLED = 1e-9
#: The user is told if the reference has more than this many of its last steps still to go.
_SLOW = 1.0


def basis_series(basis: Any) -> list[str] | None:
    """Return the bases of a series in rising order, or None if `basis` is a single choice."""
    if isinstance(basis, str) and "=" not in basis and not os.path.isfile(basis):
        basis = split_names(basis)
    if not isinstance(basis, list | tuple) or len(basis) < 2 or not all(isinstance(name, str) for name in basis):
        return None
    series = sorted(basis, key=cardinal_number)
    numbers = [cardinal_number(name) for name in series]
    if numbers != list(range(numbers[0], numbers[0] + len(series))) or len({_parts(name)[0] for name in series}) > 1:
        raise InputError(
            f"{', '.join(series)} are not successive members of one family. "
            "Give, say, aug-cc-pVTZ,aug-cc-pVQZ,aug-cc-pV5Z."
        )
    return series


def _parts(name: str) -> tuple[str, str]:
    match = _CARDINAL.fullmatch(name)
    if not match:
        raise InputError(f"The basis {name!r} has no cardinal number to extrapolate in. Use a series like cc-pVnZ.")
    family = match[1] + match[3] if match[1] else "def2" + "d" * match[6].lower().endswith("d")
    return family.lower().replace("-", ""), (match[2] or match[5]).lower()


def cardinal_number(name: str) -> int:
    letter = _parts(name)[1]
    return {"s": 2, "d": 2, "t": 3, "q": 4}.get(letter) or int(letter)


def remaining_steps(energies: Sequence[float]) -> float:
    """Return how many times its last step an exponential series has still to go. Two values give 0."""
    if len(energies) < 3:
        return 0.0
    first, second = energies[-2] - energies[-3], energies[-1] - energies[-2]
    if max(abs(first), abs(second)) < _SETTLED:
        return 0.0
    if first * second <= 0 or abs(second) >= abs(first):
        raise ConvergenceError(
            f"The reference energy changes by {first:.2e} and then by {second:.2e} Eh, which no decaying "
            "exponential fits, so it is not extrapolated. Use the largest basis's value, or a larger series."
        )
    return second / (first - second)


def correlation_limit(energies: Sequence[float] | np.ndarray, largest: int) -> Any:
    high, low = largest**3, (largest - 1) ** 3
    return (high * energies[-1] - low * energies[-2]) / (high - low)


@dataclass(frozen=True)
class Limit:
    """The way from a series of bases to their limit.

    All pieces of a sum take the B of its first. Fitted one by one, their slightly different rates would act on the
    whole error of the total energies, which for RSH on Ar2 moves the interaction by a third.
    """

    #: The `remaining_steps` of the reference, and the cardinal number of the largest basis.
    steps: float
    largest: int
    notes: tuple[str, ...]

    @classmethod
    def of(cls, records: Sequence[Record], largest: str) -> "Limit":
        steps = remaining_steps([record.parts[0].e_ref for record in records])
        notes = (
            ["The reference energy is that of the larger basis: its formula needs three."] if len(records) == 2 else []
        )
        if steps > _SLOW:
            notes.append(
                f"A reference energy converges slowly, so its limit ({steps:.1f} times its last step away) is "
                "uncertain."
            )
        return cls(steps, cardinal_number(largest), tuple(notes))

    def _of_reference(self, small: float, large: float) -> float:
        return large + self.steps * (large - small)

    def _of_splits(self, small: Split, large: Split) -> Split:
        return Split(
            self._of_reference(small.frozen, large.frozen),
            correlation_limit([small.dispersion, large.dispersion], self.largest),
            list(map(self._of_reference, small.pair_electrostatics, large.pair_electrostatics)),
            [correlation_limit(pair, self.largest) for pair in zip(small.pair_dispersion, large.pair_dispersion)],
        )

    def _of_energies(self, small: Energy, large: Energy) -> Energy:
        return replace(
            large,
            e_ref=self._of_reference(small.e_ref, large.e_ref),
            e_corr=correlation_limit([small.e_corr, large.e_corr], self.largest),
            error_estimate=correlation_limit([-small.error_estimate, large.error_estimate], self.largest),
            truncation_error=correlation_limit([-small.truncation_error, large.truncation_error], self.largest),
            integrand=(),
        )

    def of_records(self, records: Sequence[Record]) -> Record:
        small, large = records[-2:]
        parts = tuple(map(self._of_energies, small.parts, large.parts))
        subsystems = tuple(map(self._of_energies, small.subsystems, large.subsystems))
        split = self._of_splits(small.split, large.split) if small.split and large.split else None
        return replace(large, parts=parts, subsystems=subsystems, split=split)

    def of_derivatives(self, records: Sequence[Record], uncorrelated: Sequence[Record]) -> tuple[Derivatives, ...]:
        """The limit of two bases is linear, so it holds for gradients and dipoles too."""

        def limit(part: int, name: str) -> list:
            totals, references = (
                np.array([getattr(record.derivatives[part], name) for record in own]) for own in (records, uncorrelated)
            )
            return (references[-1] + correlation_limit(totals - references, self.largest)).tolist()

        parts = records[-1].derivatives
        names = ["gradient", "dipole", *(["on_charges"] if parts[0].on_charges else [])]
        return tuple(Derivatives(**{name: limit(k, name) for name in names}) for k in range(len(parts)))  # type: ignore[arg-type]
