"""An ASE calculator, for energies, forces and dipoles. Needs the extra 'ase'."""

import json
from collections.abc import Sequence
from typing import Unpack

from .basis_choice import BasisChoice
from .dispatch import AnyExecutor
from .errors import InputError, missing_extra
from .files.atoms import from_ase
from .files.named import stated_values
from .methods import DEFAULT_METHOD, find_methods
from .options import Options
from .studies.energy import energy
from .studies.gradient import gradient
from .studies.study import StorePath
from .units import BOHR_IN_ANGSTROM, HARTREE_IN_EV

try:
    from ase import Atoms
    from ase.calculators.calculator import Calculator, all_changes
except ImportError:
    raise missing_extra("The ASE calculator", "ase", "ase") from None

__all__ = ["RSRPA"]


class _Options(Options, total=False):
    basis: BasisChoice | None
    counterpoise: bool
    numerical: bool
    store: StorePath
    executor: AnyExecutor


class RSRPA(Calculator):
    """Takes one `method`, and the keywords of `rsrpa_gpu.gradient`. Units are ASE's: eV and angstrom."""

    implemented_properties = ["energy", "forces", "dipole", "charge_forces"]  # noqa: RUF012  (ASE's own declaration)
    discard_results_on_any_change = True

    def __init__(self, method: str = DEFAULT_METHOD, **options: Unpack[_Options]) -> None:  # type: ignore[misc]
        super().__init__(method=method, **options)

    def todict(self, skip_default: bool = True) -> dict[str, object]:
        """Return the settings that ASE writes into a trajectory, which takes plain data only."""
        return dict(json.loads(json.dumps(super().todict(skip_default), default=str)))

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """ASE does not watch `atoms.info`, where the charge and spin may stand."""
        stated = [stated_values(one.info, from_ase(one)) for one in (atoms, self.atoms) if one is not None]
        changed = ["info"] if len(set(stated)) > 1 else []
        return super().check_state(atoms, tol) + changed

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        self.atoms.set_constraint()  # of our own copy: ASE applies them to the forces
        options = dict(self.parameters)
        method, *others = find_methods(options.pop("method"))
        if others:
            raise InputError("The calculator takes one method.")
        surface = {name: options.pop(name, False) for name in ("counterpoise", "numerical")}
        if set(properties) <= {"energy"} and not surface["counterpoise"]:
            self.results = {"energy": energy(self.atoms, method.name, **options)[method.name].e_tot * HARTREE_IN_EV}
            return
        result = gradient(self.atoms, method.name, **surface, **options)
        self.results = {
            "energy": result.surface_energies[method.name] * HARTREE_IN_EV,
            "forces": -result[method.name] * HARTREE_IN_EV / BOHR_IN_ANGSTROM,
        }
        if result.charge_gradients:
            self.results["charge_forces"] = -result.charge_gradients[method.name] * HARTREE_IN_EV / BOHR_IN_ANGSTROM
        if result.dipoles:
            self.results["dipole"] = result.dipoles[method.name] * BOHR_IN_ANGSTROM
