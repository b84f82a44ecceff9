"""How two electrons repel each other in a method's exact exchange and in its correlation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Interaction:
    """w(r) = erf(mu r)/r + short_range erfc(mu r)/r."""

    mu: float
    short_range: float = 0.0

    def __post_init__(self) -> None:
        if self.is_coulomb:  # which is the same for any mu
            object.__setattr__(self, "mu", 0.0)

    @classmethod
    def of_omega(cls, omega: float | None, short_range: float = 0.0) -> "Interaction":
        """Read PySCF's way to name one, in which no omega means 1/r."""
        return cls(omega, short_range) if omega else COULOMB

    @property
    def is_coulomb(self) -> bool:
        return self.short_range == 1

    @property
    def is_smooth(self) -> bool:
        """Whether it is finite at r = 0. It then has few factors, of which most are weak."""
        return not self.short_range

    @property
    def terms(self) -> dict[float, float]:
        """The weight of each kernel that the integral libraries have, by their omega."""
        weights = (self.mu, 1 - self.short_range), (0.0, self.short_range)
        return {omega: weight for omega, weight in weights if weight}

    def summed(self, integrals: Callable[[float], Any]) -> Any:
        """Return its integrals, from a function that makes a new array of them for an omega."""
        total = None
        for omega, weight in self.terms.items():
            term = integrals(omega)
            if weight != 1:
                term *= weight
            if total is None:
                total = term
            else:
                total += term
        return total

    def __str__(self) -> str:
        if self.is_coulomb:
            return "1/r"
        long_range = f"erf({self.mu:g} r)/r"
        return long_range if self.is_smooth else f"{long_range} + {self.short_range:g} erfc({self.mu:g} r)/r"


COULOMB = Interaction(0.0, 1.0)
