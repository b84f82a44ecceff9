"""Reading a user's own mean-field object, which is never changed."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import scf

from ..errors import ConvergenceError, InputError
from ..integrals.base import Integrals
from .functionals import range_parameter
from .orbitals import Orbitals, Reference, SpinOrbitals, on_host, read_orbitals


def is_kohn_sham(mf: Any) -> bool:
    return hasattr(mf, "xc") and mf.xc.strip(" ,").upper() != "HF"


def check_supported(mf: Any, converged: bool = True) -> None:
    """Refuse, with the reason, what the models are not defined for. Orbitals are checked if it must be `converged`."""
    if not all(hasattr(mf, name) for name in ("mol", "mo_coeff", "mo_occ", "get_hcore", "converged")):
        raise InputError(f"Expected a mean-field object of PySCF or gpu4pyscf, not {type(mf).__name__}.")
    if hasattr(mf.mol, "lattice_vectors"):
        raise InputError("Periodic mean-field objects are not supported. Give a molecular one.")
    if not converged:
        return
    if mf.mo_coeff is None:
        raise InputError("The mean-field object has not been run, so it is not converged. Call mf.run() first.")
    if not mf.converged:
        raise ConvergenceError("The mean-field object is not converged. Converge it first, say with mf.newton().")
    coefficients, occupations = on_host(mf.mo_coeff), on_host(mf.mo_occ)
    if np.iscomplexobj(coefficients):
        raise InputError("Complex orbitals are not supported. Give a real RHF, UHF, RKS or UKS object.")
    if coefficients.shape[-2] != mf.mol.nao:
        raise InputError("Generalised orbitals and model Hamiltonians are not supported. Use RHF, UHF, RKS or UKS.")
    if np.abs(occupations - occupations.round()).max() > 1e-8:
        raise InputError("Fractional occupations are not supported. Converge without smearing or frac_occ.")
    if occupations.ndim == 1 and (occupations.round() == 1).any():
        raise InputError("Restricted open-shell orbitals (ROHF, ROKS) are not supported. Use UHF or UKS.")
    if not np.isfinite(on_host(mf.mo_energy)).all():
        raise ConvergenceError("The orbital energies are not finite. Run the SCF again.")


def interaction_range(mf: Any) -> float:
    """Return the omega of the correlation step: mu for an RSH reference, and 0 (full range) otherwise."""
    return range_parameter(mf) if is_kohn_sham(mf) else 0.0


def hartree_fock_energy(reference: Reference, mf: Any, integrals: Integrals) -> float:
    """Return the Hartree-Fock energy of a reference's orbitals."""
    orbitals = [spin.occupied.coefficients for spin in reference.spins]
    densities, occupation = reference.densities[: len(orbitals)], 2 / len(orbitals)
    total = occupation * densities.sum(axis=0)
    energy = np.vdot(total, on_host(mf.get_hcore()) + integrals.coulomb(total[None])[0] / 2)
    return float(
        energy - occupation / 2 * np.vdot(densities, integrals.exchange(densities, 0.0, orbitals)) + mf.energy_nuc()
    )


def adopt(mf: Any, exact: Integrals, fitted: Integrals) -> Reference:
    """Return the reference of a supported object.

    On Kohn-Sham orbitals other than RSH ones its energy is their Hartree-Fock energy, with `exact`
    integrals if the object's own SCF had them.
    """
    reference = read_orbitals(mf, mf.e_tot, interaction_range(mf))
    if is_kohn_sham(mf) and not reference.omega:
        if getattr(mf, "with_solvent", None) is not None:
            raise InputError("A solvent model on a Kohn-Sham reference is not supported. Use HF or RSH.")
        integrals = fitted if getattr(mf, "with_df", None) is not None else exact
        return replace(reference, energy=hartree_fock_energy(reference, mf, integrals))
    if mf.mol.nelectron == 1 and not is_kohn_sham(mf):
        return _with_fock_virtuals(reference, mf)
    return reference


def _with_fock_virtuals(reference: Reference, mf: Any) -> Reference:
    """For one electron, PySCF diagonalises the core Hamiltonian. The virtuals must be the Fock matrix's."""
    coulomb, exchange = scf.hf.get_jk(mf.mol, reference.densities)
    spins = []
    for spin, fock in zip(reference.spins, on_host(mf.get_hcore()) + coulomb.sum(axis=0) - exchange):
        virtual = spin.virtual.coefficients
        energies, rotation = np.linalg.eigh(virtual.T @ fock @ virtual)
        spins.append(SpinOrbitals(spin.occupied, Orbitals(virtual @ rotation, energies, spin.virtual.irreps)))
    return replace(reference, spins=tuple(spins))
