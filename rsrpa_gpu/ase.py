"""An ASE calculator, for energies. Needs the extra 'ase'."""

from typing import Any

from .errors import InputError, missing_extra
from .methods import DEFAULT_METHOD, find_methods
from .studies.single import energy
from .units import HARTREE_IN_EV

try:
    from ase.calculators.calculator import Calculator, all_changes
except ImportError:
    raise missing_extra("The ASE calculator", "ase", "ase") from None

__all__ = ["RSRPA"]


class RSRPA(Calculator):
    """Takes one `method`, and the keywords of `rsrpa_gpu.energy`. Energies are in eV."""

    implemented_properties = ["energy"]  # noqa: RUF012  (ASE's own declaration)
    discard_results_on_any_change = True

    def __init__(self, method: str = DEFAULT_METHOD, **options: Any) -> None:
        super().__init__(method=method, **options)

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """ASE does not watch `atoms.info`, where the charge and multiplicity may stand."""
        keys = ("charge", "multiplicity") if self.atoms is not None else ()
        changed = [key for key in keys if atoms.info.get(key) != self.atoms.info.get(key)]
        return super().check_state(atoms, tol) + changed

    def calculate(self, atoms: Any = None, properties: Any = ("energy",), system_changes: Any = all_changes) -> None:
        super().calculate(atoms, properties, system_changes)
        options = dict(self.parameters)
        method, *others = find_methods(options.pop("method"))
        if others:
            raise InputError("The calculator takes one method.")
        self.results = {"energy": energy(self.atoms, method.name, **options)[method.name].e_tot * HARTREE_IN_EV}
