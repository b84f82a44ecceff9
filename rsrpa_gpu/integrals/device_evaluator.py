"""The adapter to gpu4pyscf's screened two- and three-centre integrals and their derivatives, all on the device."""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from ..methods.interactions import Interaction
from ..runtime.progress import counted
from ..runtime.threads import slices
from ..system.shells import by_atom, function_atoms
from ..system.symmetry import Orbits
from .evaluator import ByColumns, Evaluator
from .metric import unit_scale
from .pairs import DevicePairs
from .sample import Cross, check_scaled_metric, smeared
from .sample_derivatives import check_adjoint, check_metric_slopes

#: The integrals that one thread of gpu4pyscf's derivative kernels holds. It is compiled into them.
_KERNEL_WIDTH = 27


def segmented(mol: gto.Mole) -> gto.Mole:
    """Return the same functions with one contraction to a shell. gpu4pyscf's evaluator handles no others."""
    counts = mol._bas[:, gto.NCTR_OF]
    copy = mol.copy(deep=False)
    copy._bas = shells = np.repeat(mol._bas, counts, axis=0)
    shells[:, gto.PTR_COEFF] += np.concatenate(list(map(np.arange, counts))) * shells[:, gto.NPRIM_OF]
    shells[:, gto.NCTR_OF] = 1
    return copy


def device_metric(auxmol: gto.Mole, interaction: Interaction, backend: CupyBackend) -> tuple[Array, Array]:
    """Return the `scaled_metric`, which is checked."""
    from gpu4pyscf.df import int3c2e_bdiv

    metric = interaction.summed(lambda omega: int3c2e_bdiv.int2c2e(auxmol, omega=omega))
    scale = backend.to_device(unit_scale(auxmol))
    metric = metric * scale * scale[:, None]
    with checking(backend):
        check_scaled_metric(metric, auxmol, interaction, backend)
    return metric, scale


class DeviceThreeCentre(Evaluator):
    """(P|pq) in blocks of pairs. The rows are gpu4pyscf's own Cartesian functions.

    Samples of the integrals and of their derivatives are checked against the host.
    """

    backend: CupyBackend
    pairs: DevicePairs

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction, backend: CupyBackend) -> None:
        from gpu4pyscf.df import int3c2e_bdiv

        self.mol, self.auxmol, self.interaction, self.backend = mol, auxmol, interaction, backend
        self._module, self._options = int3c2e_bdiv, int3c2e_bdiv.Int3c2eOpt(segmented(mol), auxmol).build()
        self._rows = int(self._options.auxmol.nao)
        addresses, within_shells = self._options.pair_and_diag_indices(cart=mol.cart)
        mirrored = backend.xp.ones(len(addresses))
        mirrored[within_shells] = 0
        self.pairs = DevicePairs(addresses // mol.nao, addresses % mol.nao, mirrored, mol.nao, backend)
        self._adjoint_is_checked = False

    @cached_property
    def _forward(self) -> tuple[dict[float, Callable[..., Array]], Array, list[slice]]:
        """gpu4pyscf's evaluator of each term, which holds a workspace; the order of the rows; and the blocks' pairs."""
        evaluators = {}
        for omega in self.interaction.terms:
            evaluators[omega], order, offsets, _ = self._options.int3c2e_evaluator(
                ao_pair_batch_size=self.backend.batch_bytes // (8 * self._rows),
                reorder_aux=True,
                cart=self.mol.cart,
                omega=omega,
            )
        return evaluators, order, [slice(int(start), int(stop)) for start, stop in pairwise(offsets)]

    @property
    def columns(self) -> list[slice]:
        return self._forward[2]

    def _in_order(self, matrix: Array, order: Array) -> Array:
        """Return a matrix over the fitting functions as one over Cartesian rows, which a kernel has in an `order`."""
        reordered = self.backend.xp.empty((len(matrix), self._rows))
        reordered[:, order] = matrix @ self._options.aux_coeff.T
        return reordered

    def on_rows(self, matrix: Array) -> Array:
        return self._in_order(matrix, self._forward[1])

    def block(self, number: int) -> Array:
        evaluators = self._forward[0]
        return self.interaction.summed(lambda omega: evaluators[omega](shl_pair_batch_id=number)).T

    def for_each(self, consume: Callable[[int, Array], None]) -> None:
        with checking(self.backend):
            coefficients = self.on_rows(self.backend.xp.eye(self.auxmol.nao)).T
            sample = Cross(self.mol, self.auxmol, self.interaction, self.pairs, coefficients, self.backend)

        def sampled(start: int, block: Array) -> None:
            with checking(self.backend):
                sample.take(slice(start, start + block.shape[1]), block)
            consume(start, block)

        super().for_each(sampled)
        del self._forward
        with checking(self.backend):
            sample.check(self._by_engine)

    def _by_engine(self, matrix: Array) -> Array:
        from gpu4pyscf.df import j_engine_3c2e

        contract = j_engine_3c2e.contract_int3c2e_dm
        return self.interaction.summed(lambda omega: contract(self.mol, smeared(self.auxmol, omega), matrix, 1))

    def _to_cartesian(self, groups: tuple[int, int]) -> np.ndarray:
        """Return the matrix [Cartesian, own] for the functions of a pair of shells, of which the first runs fastest."""
        first, second = (
            gto.cart2sph(momentum) if momentum > 1 and not self.mol.cart else np.eye(gto.len_cart(momentum))
            for momentum in self._options.mol.uniq_l_ctr[list(groups), 0].tolist()
        )
        return np.kron(second, first)

    def _batches(self) -> Iterator[tuple[tuple[int, int], Array, slice]]:
        """Yield the two groups of some alike pairs of shells, those pairs, and their columns.

        Each of the three derivatives fills a batch. With fewer pairs, a kernel would leave multiprocessors idle.
        """
        start = 0
        for groups, shell_pairs in self._options.bas_ij_cache.items():
            cartesian, own = self._to_cartesian(groups).shape
            for part in slices(len(shell_pairs), self.backend.batch_bytes // (8 * self._rows * cartesian)):
                yield groups, shell_pairs[part], slice(start + own * part.start, start + own * part.stop)
            start += own * len(shell_pairs)

    def _slopes(self, kind: str, groups: tuple[int, int], shell_pairs: Array) -> tuple[Array, Array]:
        """Return (∇p q|P) for 'ip1' or (pq|∇P) for 'ipaux', as [3, Cartesian pair, row], and the order of the rows."""
        options, module = copy.copy(self._options), self._module
        options.bas_ij_cache = {groups: shell_pairs}
        evaluators = {}
        for omega in self.interaction.terms:
            scheme = getattr(module, f"int3c2e_scheme_{kind}")(omega, _KERNEL_WIDTH)
            evaluators[omega], order, _ = module._int3c2e_ip1_evaluator(
                options, scheme, self._rows, f"fill_int3c2e_{kind}", omega
            )
        return self.interaction.summed(lambda omega: evaluators[omega](0)), order

    def unchecked_adjoint(self, left: Array, right: ByColumns) -> np.ndarray:
        xp, to_host, batches = self.backend.xp, self.backend.to_host, list(self._batches())
        by_first, by_second, by_row, on_rows = [], [], xp.zeros((3, self._rows)), None
        for groups, shell_pairs, columns in counted(batches, "derivative integrals"):
            terms, order = self._slopes("ip1", groups, shell_pairs)
            on_rows = self._in_order(left, order) if on_rows is None else on_rows
            own = right(columns).astype(float, copy=False).T.reshape(len(shell_pairs), -1, len(left))
            density = (self.backend.to_device(self._to_cartesian(groups)) @ own).reshape(-1, len(left)) @ on_rows
            terms *= density
            first = terms.reshape(3, len(shell_pairs), -1).sum(axis=2)
            del terms
            terms = self._slopes("ipaux", groups, shell_pairs)[0]
            terms *= density
            by_row -= terms.sum(axis=1)[:, order]
            # An integral does not change if its three centres move together.
            by_first.append(-first)
            by_second.append(first + terms.reshape(3, len(shell_pairs), -1).sum(axis=2))
            del terms, density, own
        mol, auxmol = self._options.mol, self._options.auxmol
        shells = np.divmod(to_host(xp.concatenate([batch[1] for batch in batches])), mol.nbas)
        gradient = self._on_atoms(by_atom(to_host(by_row).T, function_atoms(auxmol), auxmol.natm))
        for own_shells, terms in zip(shells, (by_first, by_second)):
            gradient += by_atom(to_host(xp.concatenate(terms, axis=1)).T, mol._bas[own_shells, gto.ATOM_OF], mol.natm)
        return gradient

    def adjoint(self, left: Array, right: ByColumns, orbits: Orbits | None = None) -> np.ndarray:
        """All pairs are taken, as gpu4pyscf orders them by their kind and not by their atoms."""
        if not self._adjoint_is_checked:
            with checking(self.backend):
                check_adjoint(self.mol, self.auxmol, self.interaction, self._adjoint_among)
            self._adjoint_is_checked = True
        return self.unchecked_adjoint(left, right)

    def _adjoint_among(self, mol: gto.Mole, auxmol: gto.Mole, weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Return the gradient of Σ weights[P] matrix[p, q] (P|pq) among some of the functions."""
        few = DeviceThreeCentre(mol, auxmol, self.interaction, self.backend)
        folded = few.pairs.fold(self.backend.to_device(matrix[None]))
        return few.unchecked_adjoint(self.backend.to_device(weights[None]), lambda columns: folded[:, columns])

    def scaled_metric(self) -> tuple[Array, Array]:
        return device_metric(self.auxmol, self.interaction, self.backend)

    def metric_adjoint(self, by_metric: Array) -> np.ndarray:
        slopes = self.interaction.summed(lambda omega: self._module.int2c2e_ip1(self.auxmol, omega=omega))
        with checking(self.backend):
            check_metric_slopes(slopes, self.auxmol, self.interaction, self.backend)
        slopes *= by_metric
        by_function = -self.backend.to_host(slopes.sum(axis=2)).T
        return self._on_atoms(by_atom(by_function, function_atoms(self.auxmol), self.auxmol.natm))
