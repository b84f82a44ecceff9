"""Normal modes: the eigenvectors of the mass-weighted Hessian, without the translations and rotations."""

import numpy as np
import scipy.linalg

from ..units import DALTON_IN_ELECTRON_MASSES, HARTREE_IN_WAVENUMBERS

#: In bohr, of the atom furthest from the axis. Within the first a molecule is linear to rounding, within the second
#: it is taken as linear, and within the third its Hessian decides.
_EXACTLY, _NEARLY, _PERHAPS = 1e-5, 0.02, 0.4


def _is_linear(axis: np.ndarray, offsets: np.ndarray, hessian: np.ndarray, notes: list[str]) -> bool:
    """Say whether the turn about the long axis is a vibration, and no rotation.

    Near a linear minimum it is the second bending mode, and as stiff as the first. At a bent minimum it is free.
    """
    outwards = offsets - np.outer(offsets @ axis, axis)
    furthest = float(np.linalg.norm(outwards, axis=1).max())
    if furthest < _EXACTLY or furthest > _PERHAPS:
        return furthest < _EXACTLY
    bend, turn = (motion.ravel() @ hessian @ motion.ravel() for motion in (outwards, np.cross(axis, outwards)))
    if furthest > _NEARLY and not (bend * turn > 0 and 0.3 < turn / bend < 3):
        return False
    notes.append(f"The atoms are within {furthest:.1g} bohr of a line, so the molecule is taken as linear.")
    return True


def normal_modes(
    positions: np.ndarray, masses: np.ndarray, hessian: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return wavenumbers, the imaginary ones as negative, and Cartesian modes [mode, atom, 3] per root dalton."""
    offsets, roots = positions - masses @ positions / masses.sum(), np.sqrt(masses).repeat(3)
    axes = np.linalg.eigh(offsets.T * masses @ offsets)[1].T  # the long axis comes last
    turning = axes[:2] if _is_linear(axes[2], offsets, hessian, notes) else axes
    motions = [np.tile(axis, len(masses)) for axis in axes] + [np.cross(axis, offsets).ravel() for axis in turning]
    internal = scipy.linalg.null_space(np.array(motions) * roots) / roots[:, None]
    squares, modes = np.linalg.eigh(internal.T @ hessian @ internal)
    wavenumbers = np.sign(squares) * np.sqrt(np.abs(squares) / DALTON_IN_ELECTRON_MASSES) * HARTREE_IN_WAVENUMBERS
    return wavenumbers, (internal @ modes).T.reshape(len(squares), -1, 3)
