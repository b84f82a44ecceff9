"""The check of the device's two- and three-centre integrals against libcint's.

The sample of (P|pq) is a cross. One fitting function with every pair shows the place and the norm of each pair.
One pair of shells for each two angular momenta, with every fitting function, shows each class and each P.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from pyscf import gto
from pyscf.df.incore import aux_e2

from ..backend.base import Array
from ..backend.check import require_agreement, require_finite
from ..backend.device import CupyBackend
from ..system.shells import functions_in, shell_subset
from .metric import attenuated, unit_scale
from .pairs import AllPairs, DevicePairs
from .three_centre import ThreeCentre

#: For fitting functions of unit Coulomb norm. gpu4pyscf's own tests hold its integrals to a tenth of this.
TOLERANCE = 1e-8
#: Shells with about this exponent reach the neighbouring atoms, and still have large integrals.
_VALENCE = 0.4


def functions_of(mol: gto.Mole, shell: int) -> slice:
    return slice(*mol.ao_loc[shell : shell + 2].tolist())


def _unsuitability(mol: gto.Mole) -> np.ndarray:
    """Rank the shells for a sample: the best is a valence shell, and cheap as it has few primitives."""
    primitives = mol._bas[:, gto.NPRIM_OF]
    last_exponents = mol._env[mol._bas[:, gto.PTR_EXP] + primitives - 1]
    return np.asarray(np.abs(np.log(last_exponents / _VALENCE)) + np.log(primitives))


def class_shells(mol: gto.Mole) -> list[int]:
    """Return a shell of each angular momentum, in rising order."""
    momenta, ranks = mol._bas[:, gto.ANG_OF], _unsuitability(mol)
    return [int(np.where(momenta == momentum, ranks, np.inf).argmin()) for momentum in np.unique(momenta)]


def class_pairs(mol: gto.Mole) -> list[tuple[int, int]]:
    """Return a pair of shells for each two angular momenta, on neighbouring atoms where there are any.

    On one atom, most of their integrals would vanish by symmetry.
    """
    momenta, atoms, ranks = mol._bas[:, gto.ANG_OF], mol._bas[:, gto.ATOM_OF], _unsuitability(mol)
    positions, bond, pairs = mol.atom_coords()[atoms], 2.5, []
    for low, high in combinations_with_replacement(class_shells(mol), 2):
        distances = np.linalg.norm(positions - positions[high], axis=1)
        partners = np.where(momenta == momenta[low], ranks + np.abs(distances - bond), np.inf)
        pairs.append((high, int(partners.argmin())))
    return pairs


def host_metric(auxmol: gto.Mole, omega: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the diagonal of (P|Q), the functions of the `class_shells`, and their rows."""
    host, shells = attenuated(auxmol, omega), class_shells(auxmol)
    rows = [host.intor("int2c2e", shls_slice=(shell, shell + 1, 0, auxmol.nbas)) for shell in shells]
    return unit_scale(host) ** -2, functions_in(auxmol, shells), np.vstack(rows)


def check_metric(metric: Array, auxmol: gto.Mole, omega: float, backend: CupyBackend) -> None:
    what, scale = "the metric of the fitting basis", unit_scale(auxmol)
    diagonal, functions, rows = host_metric(auxmol, omega)
    require_finite(what, metric, backend)
    require_agreement(what, backend.to_host(metric.diagonal()), diagonal, TOLERANCE / scale**2)
    found = backend.to_host(metric[backend.to_device(functions)])
    require_agreement(what, found, rows, TOLERANCE / np.outer(scale[functions], scale))


def host_columns(mol: gto.Mole, auxmol: gto.Mole, omega: float) -> np.ndarray:
    """Return (P|pq) for every P and the `class_pairs`, as [P, pq]."""
    host, shells = attenuated(mol, omega), (0, 1, 1, 2, 0, auxmol.nbas)
    blocks = (aux_e2(shell_subset(host, np.array(pair)), auxmol, shls_slice=shells) for pair in class_pairs(mol))
    return np.vstack([block.reshape(-1, auxmol.nao) for block in blocks]).T


def host_row(mol: gto.Mole, auxmol: gto.Mole, omega: float) -> np.ndarray:
    """Return the matrix (P|pq) of the first function of the `class_shells`."""
    triangle = AllPairs(mol)
    packed = np.empty((1, triangle.count))

    def keep(start: int, block: np.ndarray) -> None:
        packed[0, start : start + block.shape[1]] = block[0]

    ThreeCentre(mol, shell_subset(auxmol, np.array(class_shells(auxmol)[:1])), omega, triangle).for_each(keep)
    return np.asarray(triangle.unpack(packed)[0])


def check_engine(
    project: Callable[[Array], Array],
    expand: Callable[[Array], Array],
    mol: gto.Mole,
    auxmol: gto.Mole,
    backend: CupyBackend,
) -> None:
    """Check the two passes of a J that shows no integrals. They get inputs that pick out each arm of the cross."""
    what, rng, scale = "the Coulomb engine", np.random.default_rng(0), unit_scale(auxmol)
    columns, row = host_columns(mol, auxmol, 0.0), host_row(mol, auxmol, 0.0)
    function = functions_of(auxmol, class_shells(auxmol)[0]).start
    shape = (mol.nao, mol.nao)
    places = np.arange(mol.nao**2).reshape(shape)
    places = np.concatenate([places[functions_of(mol, i), functions_of(mol, j)].ravel() for i, j in class_pairs(mol)])

    def found(step: Callable[[Array], Array], given: np.ndarray) -> np.ndarray:
        result = step(backend.to_device(given))
        require_finite(what, result, backend)
        return backend.to_host(result)

    weights = rng.uniform(-1, 1, len(places))
    sparse = np.bincount(places, weights, mol.nao**2).reshape(shape)
    require_agreement(what, found(project, sparse), columns @ weights, TOLERANCE * len(places) ** 0.5 / scale)
    dense = rng.uniform(-1, 1, shape)
    require_agreement(what, found(project, dense)[function], np.vdot(row, dense), TOLERANCE * mol.nao / scale[function])
    mixture = rng.uniform(-1, 1, auxmol.nao) * scale
    require_agreement(what, found(expand, mixture).ravel()[places], mixture @ columns, TOLERANCE * auxmol.nao**0.5)
    require_agreement(what, found(expand, 1.0 * (np.arange(auxmol.nao) == function)), row, TOLERANCE / scale[function])


class Cross:
    """Gathers the sample on the device, from the blocks [row, pair] that the job itself uses.

    `coefficients[row, P]` turn the rows of a block into the fitting functions.
    """

    def __init__(
        self,
        mol: gto.Mole,
        auxmol: gto.Mole,
        omega: float,
        pairs: DevicePairs,
        coefficients: Array,
        backend: CupyBackend,
    ) -> None:
        self._mol, self._auxmol, self._omega = mol, auxmol, omega
        self._pairs, self._coefficients, self._backend = pairs, coefficients, backend
        self._function = functions_of(auxmol, class_shells(auxmol)[0]).start
        self._columns = np.concatenate([self._columns_of(*pair) for pair in class_pairs(mol)])
        self._all_pairs = backend.xp.zeros(pairs.count)
        self._all_functions = backend.xp.zeros((len(coefficients), len(self._columns)))
        self._total = backend.xp.zeros(())

    def _columns_of(self, first: int, second: int) -> np.ndarray:
        """A pair that the device has screened away has the column -1. It is in no block, and so counts as zero."""
        table = self._pairs.columns[functions_of(self._mol, first), functions_of(self._mol, second)]
        return self._backend.to_host(table).ravel()

    def take(self, columns: slice, block: Array) -> None:
        self._all_pairs[columns] = self._coefficients[:, self._function] @ block
        self._total += block.sum()
        inside = np.flatnonzero((columns.start <= self._columns) & (self._columns < columns.stop))
        if len(inside):
            within_block = self._backend.to_device(self._columns[inside] - columns.start)
            self._all_functions[:, self._backend.to_device(inside)] = block[:, within_block]

    def check(self) -> None:
        """Compare, once every block has been taken. The pairs are checked both unpacked and folded."""
        what = f"three-centre integrals of {f'erf({self._omega:g} r)/r' if self._omega else '1/r'}"
        to_host, tolerances = self._backend.to_host, TOLERANCE / unit_scale(self._auxmol)
        require_finite(what, self._total, self._backend)
        found = to_host(self._coefficients.T @ self._all_functions)
        require_agreement(what, found, host_columns(self._mol, self._auxmol, self._omega), tolerances[:, None])
        matrix, expected = self._pairs.unpack(self._all_pairs[None]), host_row(self._mol, self._auxmol, self._omega)
        tolerance = tolerances[self._function]
        require_agreement(what, to_host(matrix[0]), expected, tolerance)
        square = to_host(self._pairs.fold(matrix)[0] @ self._all_pairs)
        require_agreement(what, square, np.vdot(expected, expected), 2 * np.abs(expected).sum() * tolerance)
