"""The gradient and dipole of one part of a job, from its converged reference."""

import logging
from dataclasses import replace

import numpy as np
from pyscf import gto, scf

from ..correlation.densities import ChannelDensities
from ..correlation.space import Correlation
from ..errors import ConvergenceError
from ..gradients import one_electron
from ..gradients.distributed import atomic_moments
from ..gradients.hamiltonian import Hamiltonian, grids_on
from ..gradients.lagrangian import Lagrangian
from ..gradients.point_charges import charge_gradients
from ..integrals.fitted import FittedIntegrals
from ..methods import Method
from ..reference.levels import Grids
from ..runtime.memory import release_freed
from ..system.molecule import Molecule
from ..system.symmetry import Operation, Orbits
from .correlate import Correlator
from .job import Job
from .mean_fields import Converged
from .records import Derivatives
from .surroundings import JobSurroundings

log = logging.getLogger(__name__)

#: The residual of the orbitals' response, per occupied orbital: a part of the energy's tolerance, within bounds.
_RESPONSE_SHARE, _RESPONSE_RANGE = 0.1, (1e-8, 1e-6)
#: The part of an occupied orbital's norm² that an operation of its symmetry may take out of its space.
_ASYMMETRY = 1e-13


def _orbits(molecule: Molecule, part: Converged) -> Orbits | None:
    """Return those of the operations that keep the core and the valence space of each spin, if there are any."""
    overlap = molecule.to_pyscf().intor("int1e_ovlp")
    spaces = [*part.cores, *(spin.occupied.coefficients for spin in part.reference.spins)]

    def is_kept(operation: Operation) -> bool:
        outside = (operation.apply(c) - c @ (c.T @ overlap @ operation.apply(c)) for c in spaces)
        return all((rest * (overlap @ rest)).sum(axis=0).max(initial=0) < _ASYMMETRY for rest in outside)

    orbits = Orbits.of(molecule, is_kept)
    return orbits if len(orbits.images) > 1 else None


def _without_net_force(gradient: np.ndarray) -> np.ndarray:
    """In free space, a net force is the solvers' error alone."""
    return np.asarray(gradient - gradient.mean(axis=0))


class Differentiator:
    """Holds what the SCFs of a job had."""

    def __init__(self, integrals: FittedIntegrals, grids: Grids, job: Job, surroundings: JobSurroundings) -> None:
        self._integrals, self._job, self._surroundings = integrals, job, surroundings
        self._settings, self._with_moments = job.settings, job.moments
        self._grids = grids_on(integrals.backend, grids)

    def _densities(
        self, method: Method, part: Converged, correlator: Correlator
    ) -> tuple[Correlation, list[ChannelDensities]]:
        """Return them on the side of the integrals."""
        if not method.model:
            return Correlation(0.0, "none"), []
        result, channels = correlator.densities(part.reference, method.model, self._settings.tol)
        if correlator.backend.name != self._integrals.backend.name:
            channels = [channel.on_host(correlator.backend) for channel in channels]
        return result, channels

    def _with_charges(self, mol: gto.Mole, gradient: np.ndarray, density: np.ndarray) -> Derivatives:
        dipole = one_electron.dipole(mol, density).tolist()
        if (charges := self._settings.point_charges) is None:
            return Derivatives(_without_net_force(gradient).tolist(), dipole)
        on_atoms, on_charges = charge_gradients(charges, mol, density)
        return Derivatives((gradient + on_atoms).tolist(), dipole, on_charges=on_charges.tolist())

    def __call__(
        self, method: Method, molecule: Molecule, part: Converged, correlator: Correlator
    ) -> tuple[Correlation, Derivatives]:
        mol, settings = molecule.to_pyscf(), self._settings
        if not molecule.electrons:
            of_nuclei = self._with_charges(mol, one_electron.repulsion_gradient(mol), np.zeros((mol.nao, mol.nao)))
            return Correlation(0.0, "none"), of_nuclei
        result, channels = self._densities(method, part, correlator)
        release_freed()
        log.info("  %s gradient of %s", method.name, molecule.formula)
        # Local orbitals have no symmetry.
        orbits = _orbits(molecule, part) if settings.symmetry and result.kept is None else None
        core = scf.hf.get_hcore(mol) + self._surroundings.of(molecule).fixed[1]
        model = Hamiltonian(mol, core, self._integrals, method.reference, self._grids, orbits)
        lagrangian = Lagrangian(model, part.reference, part.cores, method.adds_to_hartree_fock)
        if channels:
            lagrangian.add_correlation(channels)
        for correction in self._job.as_applied(method).corrections:
            lagrangian.add_term(correction)
        tolerance = float(np.clip(_RESPONSE_SHARE * settings.tol, *_RESPONSE_RANGE))
        gradient, density = lagrangian.derivatives(tolerance, follow_atoms=result.kept is not None)
        found = self._with_charges(mol, gradient, density)
        if not np.isfinite([*found.gradient, found.dipole]).all() or not np.isfinite(result.energy):
            raise ConvergenceError(
                f"The {method.name} gradient is not finite, as when the frozen core splits a shell. Check --frozen."
            )
        moments = atomic_moments(mol, density, lagrangian.field_responses()) if self._with_moments else None
        return result, replace(found, moments=moments)
