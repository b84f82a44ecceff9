"""The three-centre integrals (P|pq) from libcint and their derivatives, a block of function pairs at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import groupby, product

import numpy as np
from pyscf import gto
from pyscf.gto.moleintor import getints3c, make_cintopt, make_loc

from ..backend.base import Array
from ..backend.host import HOST
from ..methods.interactions import COULOMB, Interaction
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices, thread_count
from ..system.shells import by_atom, function_atoms
from ..system.symmetry import Orbits
from .evaluator import BLOCK_BYTES, ByColumns, Evaluator
from .metric import attenuated, integrals_of, scaled_metric
from .pairs import HostPairs, Window

#: A narrower block than this slows the product with the metric, and its writing to scratch.
NARROWEST = 768
#: libcint leaves out a product of two primitives below e to minus this. Its default of 60 takes longer, for 1e-20.
_PRIMITIVE_CUTOFF = 40


def _tables(mol: gto.Mole, auxmol: gto.Mole, omega: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return libcint's atoms, shells and numbers."""
    mol = attenuated(mol, omega)
    mol._env[gto.PTR_EXPCUTOFF] = _PRIMITIVE_CUTOFF
    return gto.conc_env(mol._atm, mol._bas, mol._env, auxmol._atm, auxmol._bas, auxmol._env)


class ThreeCentre(Evaluator):
    backend = HOST
    pairs: HostPairs

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction, pairs: HostPairs) -> None:
        self.mol, self.auxmol, self.interaction, self.pairs = mol, auxmol, interaction, pairs
        self._rows = auxmol.nao
        self._tables = {omega: _tables(mol, auxmol, omega) for omega in interaction.terms}
        self._shells = next(iter(self._tables.values()))[1]
        self._window = self._integrator("int3c2e", pairs.symmetry)
        width = max(BLOCK_BYTES // (8 * auxmol.nao), NARROWEST * (pairs.symmetry == "s1"))
        self.blocks = pairs.blocks(max(1, min(width, pairs.count // (4 * thread_count()))))

    @cached_property
    def columns(self) -> list[slice]:
        return [columns for columns, _ in self.blocks]

    def _integrator(self, name: str, symmetry: str = "s1", components: int = 1) -> Callable[..., np.ndarray]:
        """Return a function that gives the integrals of a window with some fitting shells, as [component, P, pair]."""
        name, first = self.mol._add_suffix(name), self.mol.nbas
        starts = make_loc(self._shells, name)
        every = slice(0, self.auxmol.nbas)
        prepared = {omega: make_cintopt(*tables, name) for omega, tables in self._tables.items()}

        def integrals(window: Window, fitting: slice = every, out: np.ndarray | None = None) -> np.ndarray:
            shells = first + fitting.start, first + fitting.stop
            buffers = iter([out, None])  # the first term becomes the sum

            def term(omega: float) -> np.ndarray:
                arguments = *self._tables[omega], (*window, *shells), components, symmetry
                return getints3c(name, *arguments, ao_loc=starts, cintopt=prepared[omega], out=next(buffers))

            found = self.interaction.summed(term)
            rows = starts[shells[1]] - starts[shells[0]]
            return np.asarray(np.moveaxis(found, 0, -1).T if components > 1 else found.T).reshape(components, rows, -1)

        return integrals

    def scaled_metric(self) -> tuple[np.ndarray, np.ndarray]:
        return scaled_metric(self.auxmol, self.interaction)

    def metric_adjoint(self, by_metric: np.ndarray) -> np.ndarray:
        auxmol, starts = self.auxmol, self.auxmol.ao_loc

        def part(shells: slice) -> np.ndarray:
            window = shells.start, shells.stop, 0, auxmol.nbas
            slopes = integrals_of(auxmol, self.interaction, "int2c2e_ip1", shls_slice=window)
            return np.asarray(-np.einsum("xPQ,PQ->Px", slopes, by_metric[starts[shells.start] : starts[shells.stop]]))

        pieces = slices(auxmol.nbas, BLOCK_BYTES * auxmol.nbas // (3 * 8 * self._rows**2))
        return self._on_atoms(by_atom(np.vstack(list(parallel_map(part, pieces))), function_atoms(auxmol), auxmol.natm))

    def costs(self) -> np.ndarray:
        """Return the relative time of each block. It goes by primitives, so contracted s shells cost most."""
        shells = self._shells
        work = shells[:, gto.NPRIM_OF] * (shells[:, gto.ANG_OF] + 1.0)
        return np.array(
            [sum(work[a:b].sum() * work[c:d].sum() for a, b, c, d in windows) for _, windows in self.blocks]
        )

    def pieces(self, number: int) -> list[tuple[slice, np.ndarray]]:
        """Return a block as libcint makes it: the pairs of each window, and their integrals."""
        columns, windows = self.blocks[number]
        room = np.empty(self._rows * (columns.stop - columns.start))
        pieces, done = [], 0
        for window in windows:
            piece = self._window(window, out=room[self._rows * done :])[0]
            pieces.append((slice(columns.start + done, columns.start + done + piece.shape[1]), piece))
            done += piece.shape[1]
        return pieces

    def block(self, number: int) -> np.ndarray:
        columns, parts = self.columns[number], [piece for _, piece in self.pieces(number)]
        missing = columns.stop - columns.start - sum(part.shape[1] for part in parts)  # the column of zeros
        return parts[0] if len(parts) == 1 and not missing else np.hstack([*parts, np.zeros((self._rows, missing))])

    def projections(self, matrices: np.ndarray) -> np.ndarray:
        """Return Σ_pq (P|pq) D_pq of some matrices, as [k, P]."""
        folded = self.pairs.fold(matrices)
        numbers = range(len(self.blocks))

        def part(number: int) -> Array:
            return sum(folded[:, columns] @ piece.T for columns, piece in self.pieces(number))

        return np.asarray(sum(counted(parallel_map(part, numbers), "Coulomb fit", len(numbers))))

    def potentials(self, coefficients: np.ndarray) -> np.ndarray:
        packed = np.zeros((len(coefficients), self.pairs.count))
        numbers = range(len(self.blocks))

        def keep(number: int) -> None:
            for columns, piece in self.pieces(number):
                packed[:, columns] = coefficients @ piece

        list(counted(parallel_map(keep, numbers), "Coulomb matrix", len(numbers)))
        return np.asarray(self.pairs.unpack(packed))

    def by_fitting_shells(self) -> Callable[[slice], np.ndarray]:
        """Return a function that gives the integrals of some fitting shells with all pairs, as lower triangles."""
        count, integrals = self.mol.nbas, self._integrator("int3c2e", "s2ij")
        return lambda shells: integrals((0, count, 0, count), shells)[0]

    def _distinct(self, window: Window, orbits: Orbits | None) -> Iterator[tuple[Window, int]]:
        """Yield the parts of a window that stand for others, each with its weight."""
        if orbits is None:
            yield window, 1
            return
        atoms = self.mol._bas[:, gto.ATOM_OF].tolist()

        def runs(start: int, stop: int) -> list[list[int]]:
            return [list(shells) for _, shells in groupby(range(start, stop), atoms.__getitem__)]

        for first, second in product(runs(*window[:2]), runs(*window[2:])):
            if weight := orbits.pair_weights[atoms[first[0]], atoms[second[0]]]:
                yield (first[0], first[-1] + 1, second[0], second[-1] + 1), weight

    def adjoint(self, left: np.ndarray, right: ByColumns, orbits: Orbits | None = None) -> np.ndarray:
        """An integral does not change if its three centres move together, so q need not be differentiated."""
        of_first, of_fitting = (self._integrator(name, components=3) for name in ("int3c2e_ip1", "int3c2e_ip2"))
        starts = self.mol.ao_loc

        def add(window: Window, rectangle: np.ndarray, by_function: np.ndarray, by_fitting: np.ndarray) -> None:
            density, shape = rectangle.reshape(self._rows, -1), (3, *rectangle.shape[1:])
            first = np.einsum("xPc,Pc->xc", of_first(window), density).reshape(shape)
            slopes = of_fitting(window)
            by_fitting -= np.vecdot(slopes, density)
            second = first + np.einsum("xPc,Pc->xc", slopes, density).reshape(shape)
            by_function[:, starts[window[0]] : starts[window[1]]] -= first.sum(axis=1)
            by_function[:, starts[window[2]] : starts[window[3]]] += second.sum(axis=2)

        def part(block: tuple[slice, list[Window]]) -> np.ndarray:
            sums, rest = (np.zeros((3, starts[-1])), np.zeros((3, self._rows))), left.T @ right(block[0])
            for window in block[1]:
                rectangle, rest = self.pairs.spread(rest, window)
                for own, weight in self._distinct(window, orbits):
                    p = slice(starts[own[0]] - starts[window[0]], starts[own[1]] - starts[window[0]])
                    q = slice(starts[own[2]] - starts[window[2]], starts[own[3]] - starts[window[2]])
                    add(own, weight * rectangle[:, q, p], *sums)
            return np.hstack(sums).T

        terms = sum(counted(parallel_map(part, self.blocks), "derivative integrals", len(self.blocks)))
        orbital, fitting = np.split(terms, [starts[-1]])
        gradient = by_atom(orbital, function_atoms(self.mol), self.mol.natm)
        gradient += self._on_atoms(by_atom(fitting, function_atoms(self.auxmol), self.auxmol.natm))
        return orbits.symmetrised(gradient) if orbits else gradient


class CachedThreeCentre(ThreeCentre):
    """Those of 1/r, for several passes. The costliest `memory` bytes are kept, and the rest made again."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, memory: float) -> None:
        super().__init__(mol, auxmol, COULOMB, pairs)
        widths = np.array([columns.stop - columns.start for columns in self.columns])
        order = np.argsort(-self.costs() / widths, kind="stable")
        self._wanted = set(order[np.cumsum(8 * self._rows * widths[order]) <= memory].tolist())
        self._kept: dict[int, list[tuple[slice, np.ndarray]]] = {}

    def pieces(self, number: int) -> list[tuple[slice, np.ndarray]]:
        if number in self._kept:
            return self._kept[number]
        pieces = super().pieces(number)
        if number in self._wanted:
            self._kept[number] = pieces
        return pieces
