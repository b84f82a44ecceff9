"""The check of the device's two- and three-centre integrals against libcint's.

The sample of (P|pq) is a cross. One fitting function with every pair shows the place and the norm of each pair.
One pair of shells for each two kinds, with every fitting function, shows each of the kernels' classes and each P.
Beyond that, all of a job's integrals enter a random sum, which gpu4pyscf's engine for J makes by another algorithm.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from pyscf import gto
from pyscf.df.incore import aux_e2

from ..backend.agreement import require_agreement, require_finite
from ..backend.base import Array
from ..backend.device import CupyBackend
from ..methods.interactions import COULOMB, Interaction
from ..system.shells import shell_subset
from .metric import attenuated, integrals_of, unit_scale
from .pairs import AllPairs, DevicePairs
from .three_centre import ThreeCentre

#: For fitting functions of unit Coulomb norm. gpu4pyscf's own tests hold its integrals to a tenth of this.
TOLERANCE = 1e-8
#: Shells with about this exponent reach the neighbouring atoms, and still have large integrals.
_VALENCE = 0.4
#: In bohr.
_BOND = 2.5


def functions_of(mol: gto.Mole, shell: int) -> slice:
    return slice(*mol.ao_loc[shell : shell + 2].tolist())


def _unsuitability(mol: gto.Mole) -> np.ndarray:
    """Rank the shells for a sample: the best is a valence shell, and cheap as it has few primitives."""
    primitives = mol._bas[:, gto.NPRIM_OF]
    last_exponents = mol._env[mol._bas[:, gto.PTR_EXP] + primitives - 1]
    return np.asarray(np.abs(np.log(last_exponents / _VALENCE)) + np.log(primitives))


def _kinds(mol: gto.Mole, by_contraction: bool) -> np.ndarray:
    """Number the shells' kinds by their angular momentum, and then by their count of primitives."""
    return np.asarray(100 * mol._bas[:, gto.ANG_OF] + (mol._bas[:, gto.NPRIM_OF] if by_contraction else 0))


def class_shells(mol: gto.Mole, by_contraction: bool = True) -> list[int]:
    """Return a shell of each kind, in rising order."""
    kinds = _kinds(mol, by_contraction)
    ranks = _unsuitability(mol)
    return [int(np.where(kinds == kind, ranks, np.inf).argmin()) for kind in np.unique(kinds)]


def class_pairs(mol: gto.Mole, by_contraction: bool = True) -> list[tuple[int, int]]:
    """Return a pair of shells for each two kinds, on neighbouring atoms where there are any.

    On one atom, most of their integrals would vanish by symmetry.
    """
    kinds = _kinds(mol, by_contraction)
    ranks = _unsuitability(mol)
    positions = mol.atom_coords()[mol._bas[:, gto.ATOM_OF]]
    pairs = []
    for low, high in combinations_with_replacement(class_shells(mol, by_contraction), 2):
        distances = np.linalg.norm(positions - positions[high], axis=1)
        partners = np.where(kinds == kinds[low], ranks + np.abs(distances - _BOND), np.inf)
        pairs.append((high, int(partners.argmin())))
    return pairs


def check_matrix(what: str, matrix: Array, expected: np.ndarray, sizes: np.ndarray, backend: CupyBackend) -> None:
    """Compare a whole matrix, by its products with random vectors. Each element's tolerance grows with its size."""
    probes = np.random.default_rng(0).choice((-1.0, 1.0), (expected.shape[1], 2))
    found = backend.to_host(matrix @ backend.to_device(probes))
    require_agreement(what, found, expected @ probes, TOLERANCE * np.linalg.norm(sizes, axis=1, keepdims=True))


def check_scaled_metric(metric: Array, auxmol: gto.Mole, interaction: Interaction, backend: CupyBackend) -> None:
    expected = integrals_of(auxmol, interaction, "int2c2e", hermi=1)
    scale = unit_scale(auxmol)
    expected *= scale
    expected *= scale[:, None]
    check_matrix("the metric of the fitting basis", metric, expected, np.ones((1, len(scale))), backend)


def smeared(auxmol: gto.Mole, omega: float) -> gto.Mole:
    """Return functions whose potential in 1/r is what these have in a term: wider ones with the same multipoles."""
    if omega in COULOMB.terms:
        return auxmol
    wide = auxmol.copy(deep=False)
    wide._env = auxmol._env.copy()
    for shell in auxmol._bas:
        exponents = slice(shell[gto.PTR_EXP], shell[gto.PTR_EXP] + shell[gto.NPRIM_OF])
        weights = slice(shell[gto.PTR_COEFF], shell[gto.PTR_COEFF] + shell[gto.NPRIM_OF] * shell[gto.NCTR_OF])
        ratios = omega**2 / (omega**2 + auxmol._env[exponents])
        wide._env[exponents] = auxmol._env[exponents] * ratios
        wide._env[weights] = auxmol._env[weights] * np.tile(ratios ** (shell[gto.ANG_OF] + 1.5), shell[gto.NCTR_OF])
    return wide


def host_columns(mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction) -> np.ndarray:
    """Return (P|pq) for every P and the `class_pairs`, as [P, pq]."""
    shells, pairs = (0, 1, 1, 2, 0, auxmol.nbas), class_pairs(mol)

    def term(omega: float) -> np.ndarray:
        host = attenuated(mol, omega)
        blocks = (aux_e2(shell_subset(host, np.array(pair)), auxmol, shls_slice=shells) for pair in pairs)
        return np.vstack([block.reshape(-1, auxmol.nao) for block in blocks]).T

    return interaction.summed(term)


def host_row(mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction) -> np.ndarray:
    """Return the matrix (P|pq) of the first function of the `class_shells`."""
    triangle = AllPairs(mol)
    packed = np.empty((1, triangle.count))

    def keep(start: int, block: np.ndarray) -> None:
        packed[0, start : start + block.shape[1]] = block[0]

    ThreeCentre(mol, shell_subset(auxmol, np.array(class_shells(auxmol)[:1])), interaction, triangle).for_each(keep)
    return np.asarray(triangle.unpack(packed)[0])


def check_engine(
    project: Callable[[Array], Array],
    expand: Callable[[Array], Array],
    mol: gto.Mole,
    auxmol: gto.Mole,
    backend: CupyBackend,
) -> None:
    """Check the two passes of a J that shows no integrals. Each gets an input that picks out one arm of the cross.

    That is enough, as the job then holds the two passes to each other on its own densities.
    """
    what, rng, scale = "the Coulomb engine", np.random.default_rng(0), unit_scale(auxmol)
    columns = host_columns(mol, auxmol, COULOMB)
    row = host_row(mol, auxmol, COULOMB)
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
    require_agreement(what, found(expand, 1.0 * (np.arange(auxmol.nao) == function)), row, TOLERANCE / scale[function])


class Cross:
    """Gathers the sample on the device, from the blocks [row, pair] that the job itself uses.

    `coefficients[row, P]` turn the rows of a block into the fitting functions.
    """

    def __init__(
        self,
        mol: gto.Mole,
        auxmol: gto.Mole,
        interaction: Interaction,
        pairs: DevicePairs,
        coefficients: Array,
        backend: CupyBackend,
    ) -> None:
        self._mol, self._auxmol, self._interaction = mol, auxmol, interaction
        self._pairs, self._coefficients, self._backend = pairs, coefficients, backend
        self._function = functions_of(auxmol, class_shells(auxmol)[0]).start
        self._columns = np.concatenate([self._columns_of(*pair) for pair in class_pairs(mol)])
        self._all_pairs = backend.xp.zeros(pairs.count)
        self._all_functions = backend.xp.zeros((len(coefficients), len(self._columns)))
        self._weights = pairs.fold(self._probe()[None])[0]
        self._sums = backend.xp.zeros(len(coefficients))

    def _probe(self) -> Array:
        """Return a symmetric matrix of numbers of order one that have no pattern."""
        steps = (self._backend.xp.arange(self._mol.nao) + 1.0) ** 1.5
        return self._backend.xp.cos(steps[:, None] * steps)

    def _columns_of(self, first: int, second: int) -> np.ndarray:
        """A pair that the device has screened away has the column -1. It is in no block, and so counts as zero."""
        table = self._pairs.columns[functions_of(self._mol, first), functions_of(self._mol, second)]
        return self._backend.to_host(table).ravel()

    def take(self, columns: slice, block: Array) -> None:
        self._all_pairs[columns] = self._coefficients[:, self._function] @ block
        self._sums += block @ self._weights[columns]
        inside = np.flatnonzero((columns.start <= self._columns) & (self._columns < columns.stop))
        if len(inside):
            within_block = self._backend.to_device(self._columns[inside] - columns.start)
            self._all_functions[:, self._backend.to_device(inside)] = block[:, within_block]

    def check(self, project: Callable[[Array], Array]) -> None:
        """Compare, once every block has been taken. The pairs are checked both unpacked and folded.

        `project` gives Σ_pq (P|pq) D_pq for the `smeared` fitting functions.
        """
        what = f"three-centre integrals of {self._interaction}"
        to_host, tolerances = self._backend.to_host, TOLERANCE / unit_scale(self._auxmol)
        require_finite(what, self._sums, self._backend)
        columns = host_columns(self._mol, self._auxmol, self._interaction)
        sizes = np.broadcast_to(tolerances[:, None] / TOLERANCE, columns.shape)
        check_matrix(what, self._coefficients.T @ self._all_functions, columns, sizes, self._backend)
        matrix = self._pairs.unpack(self._all_pairs[None])
        expected = host_row(self._mol, self._auxmol, self._interaction)
        tolerance = tolerances[self._function]
        require_agreement(what, to_host(matrix[0]), expected, tolerance)
        square = to_host(self._pairs.fold(matrix)[0] @ self._all_pairs)
        require_agreement(what, square, np.vdot(expected, expected), 2 * np.abs(expected).sum() * tolerance)
        self._check_sums(what, project)

    def _check_sums(self, what: str, project: Callable[[Array], Array]) -> None:
        expected = self._backend.to_host(project(self._probe()))
        found = self._backend.to_host(self._coefficients.T @ self._sums)
        tolerances = TOLERANCE * self._mol.nao / unit_scale(self._auxmol)
        if self._auxmol.cart:  # smearing is exact for the solid harmonics among them
            to_spherical = self._auxmol.cart2sph_coeff()
            found, expected = found @ to_spherical, expected @ to_spherical
            tolerances = tolerances @ np.abs(to_spherical)
        require_agreement(f"the sum of all {what}", found, expected, tolerances)
