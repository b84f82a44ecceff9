"""Reading a user's own mean-field object, which is judged by its content and never changed."""

from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
from pyscf.dft import libxc

from ..errors import ConvergenceError, InputError
from ..integrals.base import Integrals
from ..methods.interactions import COULOMB, Interaction
from ..methods.references import HF, PBE, RSH, Functional, ReferenceKind
from . import saddle
from .functionals import range_parameter, spin_polarisation_fault, xc_code
from .orbitals import Orbitals, Reference, SpinOrbitals, on_host, read_orbitals
from .protocol import KohnSham, MeanField
from .twin import quick_twin

#: Orbital gradients, per occupied orbital, from which an SCF counts as loose and as unconverged. PySCF's default
#: stays below the first, and a `conv_tol` of 1e-6 below the second.
_LOOSE, _UNCONVERGED = 1e-4, 2e-3
#: What rounding and single-precision checkpoints leave of orthonormality, and of the stated energy (Eh).
_ORTHONORMAL, _SAME_ENERGY = 1e-6, 1e-6
#: Members that add terms to the Hamiltonian, and methods that users replace to change it.
_ADDITIONS = ("with_solvent", "with_x2c", "disp", "mm_mol", "nlc", "sigma")
_HOOKS = ("get_hcore", "get_ovlp", "get_veff", "get_jk", "get_occ", "energy_nuc")


def is_kohn_sham(mf: MeanField) -> TypeGuard[KohnSham]:
    return getattr(mf, "xc", "HF").strip(" ,").upper() != "HF"


def check_kind(mf: MeanField) -> None:
    if not all(hasattr(mf, name) for name in ("mol", "mo_coeff", "mo_occ", "get_hcore", "converged")):
        raise InputError(f"Expected a mean-field object of PySCF or gpu4pyscf, not {type(mf).__name__}.")
    if hasattr(mf.mol, "lattice_vectors"):
        raise InputError("Periodic mean-field objects are not supported. Give a molecular one.")


def check_orbitals(mf: MeanField) -> None:
    """Refuse, with the reason, orbitals that the models are not defined for, or that are another molecule's."""
    check_kind(mf)
    if mf.mo_coeff is None or mf.mo_occ is None or mf.mo_energy is None:
        raise InputError("The mean-field object has not been run, so it is not converged. Call mf.run() first.")
    coefficients, occupations = on_host(mf.mo_coeff), on_host(mf.mo_occ)
    if np.iscomplexobj(coefficients):
        raise InputError("Complex orbitals are not supported. Give a real RHF, UHF, RKS or UKS object.")
    if not (np.isfinite(on_host(mf.mo_energy)).all() and np.isfinite(coefficients).all()):
        raise ConvergenceError("The orbitals or their energies are not finite. Run the SCF again.")
    stale = "The orbitals are not those of mf.mol: its {} changed since the SCF. Call mf.run() again."
    if coefficients.shape[-2] != mf.mol.nao:
        if coefficients.shape[-2] == 2 * mf.mol.nao or not mf.mol.natm:
            raise InputError("Generalised orbitals and model Hamiltonians are not supported. Use RHF, UHF, RKS or UKS.")
        raise InputError(stale.format("basis or atoms"))
    if np.abs(occupations - occupations.round()).max() > 1e-8:
        raise InputError("Fractional occupations are not supported. Converge without smearing or frac_occ.")
    if occupations.ndim == 1 and (occupations.round() == 1).any():
        raise InputError("Restricted open-shell orbitals (ROHF, ROKS) are not supported. Use UHF or UKS.")
    if round(occupations.sum()) != mf.mol.nelectron:
        raise InputError(stale.format("number of electrons"))
    metric = coefficients.swapaxes(-1, -2) @ mf.mol.intor("int1e_ovlp") @ coefficients
    if np.abs(metric - np.eye(metric.shape[-1])).max() > _ORTHONORMAL * max(1, 1e-4 * np.abs(coefficients).max() ** 2):
        raise InputError(stale.format("geometry or basis"))


def correlating_interaction(mf: MeanField) -> Interaction:
    """Return that of the correlation step: the long-range one on an RSH reference, and 1/r on any other."""
    return Interaction.of_omega(range_parameter(mf)) if is_kohn_sham(mf) else COULOMB


def changes_to_hamiltonian(mf: MeanField) -> list[str]:
    return [name for name in _ADDITIONS if getattr(mf, name, None)] + [name for name in _HOOKS if name in vars(mf)]


def reference_kind(mf: MeanField) -> tuple[ReferenceKind, dict[str, Any]]:
    """Return which of the engine's references an object is, and the settings that make it."""
    for name in changes_to_hamiltonian(mf):
        raise InputError(f"This object's {name} changes its Hamiltonian, so it has no gradient. Use a plain one.")
    kinds = {kind.__name__ for kind in type(mf).__mro__}
    if "GHF" in kinds or bool(kinds & {"UHF", "UKS"}) != bool(mf.mol.spin):
        raise InputError("A gradient needs a restricted object for a closed shell, and UHF or UKS for an open one.")
    if not is_kohn_sham(mf):
        return HF, {}
    grid = {"grid_level": mf.grids.level}
    if mu := range_parameter(mf):
        parameters = {"mu": mu, "xc": "srLDA" if "LDA_X_ERF" in mf.xc.upper() else "srPBE"}
        return RSH.adjusted(parameters), parameters | grid
    if PBE.functional and libxc.parse_xc(mf.xc) == libxc.parse_xc(xc_code(PBE.functional)):
        return PBE, grid
    return ReferenceKind(mf.xc, None, Functional(mf.xc)), grid


def hartree_fock_energy(reference: Reference, core: np.ndarray, repulsion: float, integrals: Integrals) -> float:
    """Return the Hartree-Fock energy of a reference's orbitals, given the core Hamiltonian."""
    orbitals = [spin.occupied.coefficients for spin in reference.spins]
    densities, occupation = reference.densities[: len(orbitals)], 2 / len(orbitals)
    total = occupation * densities.sum(axis=0)
    energy = np.vdot(total, core + integrals.coulomb(total[None])[0] / 2)
    return float(
        energy - occupation / 2 * np.vdot(densities, integrals.exchange(densities, COULOMB, orbitals)) + repulsion
    )


def _saddle_note(twin: MeanField) -> list[str]:
    """Test an open shell. Its state is the user's choice, so it stays."""
    try:
        if saddle.softest_mode(twin).curvature >= saddle.STEEP:
            return []
    except NotImplementedError:
        return ["This object has no response function, so it was not tested for a saddle point."]
    return ["The SCF is on a saddle point, so a lower state exists. Yours is used: mf.stability() gives the way down."]


def _fock_and_energy(twin: MeanField) -> tuple[np.ndarray, float]:
    """Return the Fock matrices and the energy of the object's own orbitals, by its own Hamiltonian."""
    density, core = twin.make_rdm1(), twin.get_hcore()
    potential = twin.get_veff(twin.mol, density)
    fock = on_host(twin.get_fock(core, twin.get_ovlp(), potential, density))
    return fock.reshape(-1, *fock.shape[-2:]), float(twin.energy_tot(density, core, potential))


def _canonical(orbitals: Orbitals, fock: np.ndarray, tolerance: float) -> Orbitals:
    """Return the orbitals themselves if they and their energies are the Fock matrix's, and else those that are."""
    block = orbitals.coefficients.T @ fock @ orbitals.coefficients
    if np.abs(block - np.diag(orbitals.energies)).max(initial=0) < tolerance:
        return orbitals
    energies, rotation = np.linalg.eigh(block)
    return Orbitals(orbitals.coefficients @ rotation, energies, orbitals.irreps)


def own_reference(mf: MeanField, notes: list[str], integrals: Integrals | None = None) -> Reference:
    """Return the canonical orbitals and the SCF energy of an object, if it is converged, whatever its flag says."""
    check_orbitals(mf)
    reference = read_orbitals(mf, mf.e_tot, correlating_interaction(mf))
    twin = quick_twin(mf, integrals)
    focks, energy = _fock_and_energy(twin)
    blocks = [s.virtual.coefficients.T @ fock @ s.occupied.coefficients for s, fock in zip(reference.spins, focks)]
    norm = 2 / len(blocks) * float(np.sqrt(sum(np.vdot(block, block) for block in blocks)))
    per_orbital = norm / max(1, mf.mol.nelectron / 2) ** 0.5
    if not per_orbital < _UNCONVERGED:
        raise ConvergenceError(
            f"The mean-field object is not converged: its orbital gradient is {norm:.1e}. Converge it first, "
            "say with mf.newton(). Orbitals from ROHF or another functional need an SCF of their own."
        )
    if per_orbital > _LOOSE:
        notes.append(f"The SCF is loose, with an orbital gradient of {norm:.1e}. Tighten conv_tol_grad.")
    if abs(energy - reference.energy) > _SAME_ENERGY:
        notes.append(f"mf.e_tot is {reference.energy - energy:+.1e} Eh off the energy of its orbitals, which is used.")
        reference = replace(reference, energy=energy)
    if is_kohn_sham(mf) and reference.interaction.is_smooth and reference.spin_squared(on_host(mf.get_ovlp())) > 1e-6:
        notes += spin_polarisation_fault(mf)
    if len(reference.spins) == 2 and not hasattr(mf, "rsrpa_settings"):  # ours have been tested when they ran
        notes += _saddle_note(twin)
    # The last diagonalisation of an SCF is one density behind, by about the gradient.
    tolerance = 1e-5 + 10 * norm
    spins = (
        SpinOrbitals(_canonical(spin.occupied, fock, tolerance), _canonical(spin.virtual, fock, tolerance))
        for spin, fock in zip(reference.spins, focks)
    )
    return replace(reference, spins=tuple(spins))


def with_model_energy(reference: Reference, mf: MeanField, exact: Integrals, fitted: Integrals) -> Reference:
    """On Kohn-Sham orbitals other than RSH ones, correlation adds to their Hartree-Fock energy.

    That has `exact` integrals if the object's own SCF had them.
    """
    if reference.interaction.is_smooth or not is_kohn_sham(mf):
        return reference
    if getattr(mf, "with_solvent", None) is not None:
        raise InputError("A solvent model on a Kohn-Sham reference is not supported. Use HF or RSH.")
    integrals = fitted if getattr(mf, "with_df", None) is not None else exact
    return replace(
        reference, energy=hartree_fock_energy(reference, on_host(mf.get_hcore()), mf.energy_nuc(), integrals)
    )
