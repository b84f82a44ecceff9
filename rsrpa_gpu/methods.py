"""The one table of methods: a name gives the reference and the correlation model."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from .errors import InputError


@dataclass(frozen=True)
class Method:
    name: str
    reference: str
    model: str | None = None


#: The models that contract with antisymmetrised integrals, and have the dense solver only.
VARIANTS = ("RPA-II", "RPAx-II", "RPAx-SO1")
MODELS = ("MP2", "RPA", "RPAx", "SOSEX", "RPAx-SO2", "CCSD(T)", *VARIANTS)
#: The models that the subspace solver serves. Their Hessians hold the exchange kernel.
EXCHANGE_MODELS = ("RPAx", "RPAx-SO2")
#: The models that need J = (ij|ab).
COULOMB_MODELS = (*EXCHANGE_MODELS, *VARIANTS)
#: The models whose memory `truncate` reduces. It also speeds up CCSD(T).
TRUNCATED_MODELS = (*EXCHANGE_MODELS, "SOSEX", "RPAx-SO1")
#: The models that have analytic gradients, as the references alone do.
DIFFERENTIABLE_MODELS = (None, "MP2", "RPA", "SOSEX", *EXCHANGE_MODELS)
DEFAULT_METHOD = "RSH+lrRPAx"

METHODS = {
    method.name.lower(): method
    for method in (
        Method("RSH", "RSH"),
        *(Method(f"RSH+lr{model}", "RSH", model) for model in MODELS),
        Method("HF", "HF"),
        *(Method(f"HF+{model}", "HF", model) for model in MODELS),
        Method("PBE", "PBE"),
        Method("PBE+RPA", "PBE", "RPA"),
    )
}


def find_methods(names: str | Iterable[str]) -> tuple[Method, ...]:
    """Look up names in any letter case, given as a list or joined by commas."""
    listed = [names] if isinstance(names, str) else list(names)
    found = []
    for name in filter(None, (part.strip() for item in listed for part in str(item).split(","))):
        if name.lower() not in METHODS:
            near = difflib.get_close_matches(name.lower(), METHODS, n=1)
            hint = f" Did you mean {METHODS[near[0]].name}?" if near else ""
            known = ", ".join(method.name for method in METHODS.values())
            raise InputError(f"Unknown method {name!r}.{hint} The methods are: {known}.")
        found.append(METHODS[name.lower()])
    if not found:
        raise InputError(f"No method was given. Name at least one, such as {DEFAULT_METHOD}.")
    return tuple(dict.fromkeys(found))
