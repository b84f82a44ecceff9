"""The kinds of mean field that give a method its orbitals: an exact exchange, a functional, or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .interactions import COULOMB, Interaction


@dataclass(frozen=True)
class Functional:
    name: str
    #: A short-range functional has a range parameter, and leaves this part of the short range to the orbitals.
    mu: float | None = None
    short_range: float = 0.0


@dataclass(frozen=True)
class ReferenceKind:
    name: str
    exchange: Interaction | None
    functional: Functional | None
    #: The settings that can change it, each with its value here.
    parameters: tuple[tuple[str, Any], ...] = ()

    @property
    def interaction(self) -> Interaction:
        """That of the correlation on its orbitals."""
        return self.exchange or COULOMB

    def adjusted(self, settings: Mapping[str, Any]) -> "ReferenceKind":
        """Return it with the parameters that the settings give. For one that is None there, it keeps its own."""
        if not self.parameters:
            return self
        values = {name: own if settings.get(name) is None else settings[name] for name, own in self.parameters}
        return range_separated(self.name, **values)


def range_separated(name: str, **parameters: Any) -> ReferenceKind:
    """The parameters are `mu` and `xc`, and for a double hybrid `lambda_`."""
    mu, short_range = parameters["mu"], parameters.get("lambda_", 0.0)
    functional = Functional(parameters["xc"], mu, short_range)
    return ReferenceKind(name, Interaction(mu, short_range), functional, tuple(parameters.items()))


DEFAULT_MU = 0.5
HF = ReferenceKind("HF", COULOMB, None)
PBE = ReferenceKind("PBE", None, Functional("PBE"))
RSH = range_separated("RSH", mu=DEFAULT_MU, xc="srPBE")
