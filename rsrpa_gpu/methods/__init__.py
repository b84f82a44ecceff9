"""The one table of methods. Each is a reference, a correlation model and any corrections between molecules.

Nothing heavy is imported in this package, so that --help is instant.
"""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from .corrections import OC, Correction
from .interactions import Interaction
from .models import MODELS, MP2, RPA, SO2, Model
from .references import HF, PBE, RSH, ReferenceKind, range_separated


@dataclass(frozen=True)
class Method:
    name: str
    reference: ReferenceKind
    model: Model | None = None
    corrections: tuple[Correction, ...] = ()

    @classmethod
    def of_reference(cls, kind: ReferenceKind) -> "Method":
        return cls(kind.name, kind)

    @property
    def interaction(self) -> Interaction:
        return self.reference.interaction

    @property
    def plain(self) -> "Method":
        """The method without its corrections. That is what it is for a single molecule."""
        suffix = "".join(f"+{correction.name}" for correction in self.corrections)
        return replace(self, name=self.name.removesuffix(suffix), corrections=())

    @property
    def reference_alone(self) -> "Method":
        """Its reference as a method. A double hybrid's is in no row of the table, and is named after it."""
        name = self.reference.name
        return Method(name if name.lower() in METHODS else f"{name} of {self.name}", self.reference)

    @property
    def uncorrelated(self) -> "Method":
        """Its reference with its corrections."""
        suffix = "".join(f"+{correction.name}" for correction in self.corrections)
        return replace(self, name=self.reference_alone.name + suffix, model=None) if self.model else self

    @property
    def is_differentiable(self) -> bool:
        return self.model is None or self.model.differentiable

    @property
    def adds_to_hartree_fock(self) -> bool:
        """On orbitals without exact exchange, correlation adds to their Hartree-Fock energy."""
        return self.model is not None and self.reference.exchange is None

    def adjusted(self, settings: Mapping[str, Any]) -> "Method":
        return replace(self, reference=self.reference.adjusted(settings))


DEFAULT_METHOD = "RSH+lrRPAx"

METHODS = {
    method.name.lower(): method
    for method in (
        Method.of_reference(RSH),
        *(Method(f"RSH+lr{model.name}", RSH, model) for model in MODELS),
        Method("RSH+lrRPAx-SO2+OC", RSH, SO2, (OC,)),
        # Kalai and Toulouse, J. Chem. Phys. 148, 164105 (2018); Kalai, Mussard and Toulouse, 151, 074102 (2019).
        Method("RS2H+MP2", range_separated("RS2H", mu=0.46, xc="srPBE", lambda_=0.58), MP2),
        Method("RS2H+RPAx-SO2", range_separated("RS2H", mu=0.48, xc="srPBE", lambda_=0.34), SO2),
        Method.of_reference(HF),
        *(Method(f"HF+{model.name}", HF, model) for model in MODELS),
        Method.of_reference(PBE),
        Method("PBE+RPA", PBE, RPA),
    )
}


def _named(name: str) -> Method:
    if name.lower() not in METHODS:
        near = difflib.get_close_matches(name.lower(), METHODS, n=1)
        hint = f" Did you mean {METHODS[near[0]].name}?" if near else ""
        known = ", ".join(method.name for method in METHODS.values())
        raise InputError(f"Unknown method {name!r}.{hint} The methods are: {known}.")
    return METHODS[name.lower()]


def find_methods(names: str | Iterable[str | Method]) -> tuple[Method, ...]:
    """Look up names in any letter case, given as a list or joined by commas."""
    found = []
    for item in [names] if isinstance(names, str) else names:
        if isinstance(item, Method):
            found.append(item)
        else:
            found += [_named(name.strip()) for name in str(item).split(",") if name.strip()]
    if not found:
        raise InputError(f"No method was given. Name at least one, such as {DEFAULT_METHOD}.")
    return tuple(dict.fromkeys(found))
