"""J of a large molecule, without the Coulomb tensor in memory.

    J = Σ_P d_P (P|pq)        d = (P|Q)⁻¹ Σ_pq (Q|pq) D_pq

Each of the two sums is a pass over the integrals. An SCF needs only one or two such J: between them it
iterates on `RoughCoulomb`, whose few fitting functions are stored.
"""

from collections.abc import Callable

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..progress import counted
from ..system.geometry import ATOMIC_NUMBERS
from ..system.molecule import from_pyscf
from ..system.shells import shell_subset
from ..threads import consecutive, parallel_map, slices
from .metric import inverse_root, scaled_metric
from .pairs import HostPairs, Pairs
from .storage import GradedStore, ScratchFile
from .three_centre import ThreeCentre

#: By angular momentum: the largest exponent of the rough set, and the least ratio between its exponents.
#: Past carbon the largest grows as Z², or the set would miss a fiftieth of the response of oxygen's J.
_ROUGH = {0: (np.inf, 2.5), 1: (17.0, 3.0), 2: (6.0, 3.0), 3: (1.5, 4.0)}
#: Its most diffuse functions beyond s are passed over.
_SMALLEST_POLARISATION = 0.14
#: The s functions in this range of exponents carry nearly all of a molecule's potential.
_MONOPOLES = (0.15, 4.0)


def two_pass_coulomb(
    densities: Array, block: Callable[[int], Array], columns: list[slice], root: Array, pairs: Pairs, backend: Backend
) -> Array:
    """Return J, from a function that gives the integrals [P, pair] of each range of `columns`."""
    folded, numbers = pairs.fold(densities), range(len(columns))
    parts = backend.map(lambda k: folded[:, columns[k]] @ block(k).T, numbers)
    coefficients = sum(counted(parts, "Coulomb fit", len(columns))) @ root.T @ root
    parts = backend.map(lambda k: coefficients @ block(k), numbers)
    return pairs.unpack(backend.xp.concatenate(list(counted(parts, "Coulomb matrix", len(columns))), axis=1))


class DirectCoulomb:
    """Keeps the costliest `scratch` bytes of the integrals in a file, and makes the others again for each pass."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, scratch: float) -> None:
        self.mol, self.auxmol, self.pairs = mol, auxmol, pairs
        self._integrals = ThreeCentre(mol, auxmol, 0.0, pairs)
        self._root = inverse_root(*scaled_metric(auxmol, 0.0), 0.0)
        self._widths = np.array([columns.stop - columns.start for columns, _ in self._integrals.blocks])
        order = np.argsort(-self._integrals.costs() / self._widths, kind="stable")
        places = zip(order.tolist(), consecutive((8 * int(auxmol.nao) * self._widths[order]).tolist()))
        self._places = {number: place for number, place in places if place.stop <= scratch}
        self._file = ScratchFile(max((place.stop for place in self._places.values()), default=0))
        self._written: set[int] = set()

    def _block(self, number: int) -> np.ndarray:
        if number in self._written:
            return self._file.read(self._places[number].start, np.empty((len(self._root), self._widths[number])))
        block = self._integrals.block(number)
        if number in self._places:
            self._file.write(self._places[number].start, block)
            self._written.add(number)
        return block

    def for_each(self, shells: np.ndarray, consume: Callable[[int, np.ndarray], None]) -> None:
        """Call consume(first pair, block) with the integrals of some fitting shells. Kept blocks are made whole."""
        subset, starts = shell_subset(self.auxmol, shells), self.auxmol.ao_loc
        rows = np.concatenate([np.arange(*starts[shell : shell + 2]) for shell in shells])
        few = ThreeCentre(self.mol, subset, 0.0, self.pairs)
        few.blocks = self._integrals.blocks

        def part(number: int) -> None:
            block = self._block(number)[rows] if number in self._places else few.block(number)
            consume(few.blocks[number][0].start, block)

        list(counted(parallel_map(part, range(len(few.blocks))), "integrals", len(few.blocks)))

    def __call__(self, densities: np.ndarray) -> np.ndarray:
        columns = [block[0] for block in self._integrals.blocks]
        return np.asarray(two_pass_coulomb(densities, self._block, columns, self._root, self.pairs, HOST))


def rough_shells(mol: gto.Mole, auxmol: gto.Mole) -> tuple[np.ndarray, int]:
    """Return two fifths of the shells, which give the response of J to a thousandth, and how many are monopoles.

    The monopoles come first.
    """
    monopoles, others = list[int](), list[int]()
    scales = {k: max(1, ATOMIC_NUMBERS.get(atom.element, 0) / 6) ** 2 for k, atom in enumerate(from_pyscf(mol).atoms)}
    last: dict[tuple[int, int], float] = {}  # the exponent last kept, by atom and angular momentum
    for shell in sorted(range(auxmol.nbas), key=lambda shell: auxmol.bas_exp(shell).min()):
        momentum, exponent = auxmol.bas_angular(shell), auxmol.bas_exp(shell).min()
        (largest, ratio), key = _ROUGH.get(momentum, (0, 0)), (auxmol.bas_atom(shell), momentum)
        largest *= scales.get(key[0], 1)  # a diatomic's last centre is no atom
        if max(ratio * last.get(key, 0), _SMALLEST_POLARISATION * (momentum > 0)) < exponent < largest:
            (monopoles if not momentum and _MONOPOLES[0] < exponent < _MONOPOLES[1] else others).append(shell)
            last[key] = exponent
    return np.array(sorted(monopoles) + sorted(others)), len(monopoles)


def rough_bytes(mol: gto.Mole, auxmol: gto.Mole, pairs: int) -> float:
    shells, monopoles = rough_shells(mol, auxmol)
    return 4.0 * pairs * (shell_subset(auxmol, shells).nao + monopoles)


class RoughCoulomb:
    """Factors in float32, but for the monopoles.

    A nearly dependent basis magnifies rounding a millionfold. That of float32 is relative to the potential that
    it carries, so it gets only what the monopoles leave, and an SCF gives it only the changes of the density.
    """

    def __init__(self, exact: DirectCoulomb, memory: float) -> None:
        self._pairs, (shells, monopoles) = exact.pairs, rough_shells(exact.mol, exact.auxmol)
        root = inverse_root(*scaled_metric(shell_subset(exact.auxmol, shells), 0.0), 0.0)
        self._store = GradedStore(len(root), self._pairs.count, memory, monopoles)

        def keep(start: int, block: np.ndarray) -> None:
            for rows in slices(len(root), 192):  # the root is triangular
                self._store.write(rows.start, start, root[rows, : rows.stop] @ block[: rows.stop])

        exact.for_each(shells, keep)

    def __call__(self, density: np.ndarray) -> np.ndarray:
        folded = self._pairs.fold(density[None])[0]
        vectors = {vector.dtype: vector for vector in (folded, folded.astype(np.float32))}

        def part(rows: slice) -> np.ndarray:
            block = self._store.read(rows)
            return np.asarray((block @ vectors[block.dtype]) @ block)

        return self._pairs.unpack(sum(parallel_map(part, self._store.pieces(32)), np.zeros(len(folded)))[None])[0]
