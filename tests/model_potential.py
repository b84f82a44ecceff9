"""A stand-in for the engine, on which a study of hundreds of jobs on waters takes a second.

The reference has Morse terms within each water and between the oxygens, a term among three, and a gain from ghosts.
The correlation goes as 1/r⁶ between the oxygens, with a strength that depends on the method, and converges as 1/X³.
"""

from itertools import combinations

import numpy as np

from rsrpa_gpu.engine.records import Derivatives, Energy, Outcome, Record
from rsrpa_gpu.errors import ConvergenceError

CARDINALS = {"cc-pVDZ": 2, "cc-pVTZ": 3, "cc-pVQZ": 4}
STRENGTHS = {"RSH+lrMP2": 10.0, "RSH+lrRPAx": 12.0, "HF+CCSD(T)": 15.0, "HF+MP2": 14.0}
#: A geometry with an atom beyond this x, in bohr, does not converge.
BAD_X = 900.0


def reference(elements, positions):
    oxygens = positions[[element == "O" for element in elements]]
    energy = -75.0 * len(oxygens)
    for i, j in combinations(range(len(elements)), 2):
        r, pair = np.linalg.norm(positions[i] - positions[j]), {elements[i], elements[j]}
        depth, length = (0.1, 1.8) if len(pair) == 2 else (0.002, 5.5) if pair == {"O"} else (0.01, 2.9)
        is_between_molecules = pair != {"O"} and i // 3 != j // 3
        energy += 0.0 if is_between_molecules else depth * ((1 - np.exp(length - r)) ** 2 - 1)
    for a, b, c in combinations(oxygens, 3):
        energy -= 30 / (np.linalg.norm(a - b) * np.linalg.norm(b - c) * np.linalg.norm(a - c)) ** 2
    return energy


def correlation(elements, positions, method, basis):
    oxygens = positions[[element == "O" for element in elements]]
    pairs = sum(np.linalg.norm(a - b) ** -6 for a, b in combinations(oxygens, 2))
    share = 1 - CARDINALS[basis] ** -3 if basis in CARDINALS else 1
    return -STRENGTHS.get(method, 0.0) * share * (pairs + 1e-3 * len(oxygens))


def _energy(job, part, method, positions):
    real = list(part.real_atoms)
    elements, own = [part.atoms[k].element for k in real], positions[real]
    borrowed = -1e-4 * len(real) * len(part.atoms)
    return Energy(reference(elements, own) + borrowed, correlation(elements, own, method.name, job.basis_name))


def _derivatives(job, part, method, step=1e-4):
    gradient = np.zeros_like(part.positions)
    for index in np.ndindex(*gradient.shape):
        shift = np.zeros_like(gradient)
        shift[index] = step
        up, down = (_energy(job, part, method, part.positions + sign * shift).e_tot for sign in (1, -1))
        gradient[index] = (up - down) / (2 * step)
    dipole = sum((-0.8 if part.atoms[k].element == "O" else 0.4) * part.positions[k] for k in part.real_atoms)
    return Derivatives(gradient.tolist(), dipole.tolist())


class ModelEngine:
    """It takes the place of `run_job`, and lists the `jobs` that it has been given."""

    def __init__(self):
        self.jobs = []

    def __call__(self, job, listener=None, *_):
        self.jobs.append(job)
        if job.whole.positions[:, 0].max() > BAD_X:
            raise ConvergenceError("The SCF did not converge.")
        outcome, count = Outcome(), 1 + len(job.fragments)
        for method in job.methods:
            energies = tuple(_energy(job, part, method, part.positions) for part in job.parts)
            derivatives = tuple(_derivatives(job, part, method) for part in job.parts) if job.derivatives else ()
            record = Record(energies[:count], "cpu", {}, (), derivatives, energies[count:], is_minimum=True)
            outcome.records[method.name] = record
            if listener:
                listener(method.name, record)
        return outcome


def waters(places):
    """Return the atoms of a water at each of some places, in angstrom."""
    shape = {"O": [0, 0, 0], "H": [0.757, 0, 0.586], "h": [-0.757, 0, 0.586]}
    return [(name.upper(), np.add(place, offset)) for place in places for name, offset in shape.items()]


def xyz(atoms, comment=""):
    rows = (f"{name} {x:.8f} {y:.8f} {z:.8f}\n" for name, (x, y, z) in atoms)
    return f"{len(atoms)}\n{comment}\n" + "".join(rows)


def write_waters(path, places):
    path.write_text(xyz(waters(places)))
    return path
