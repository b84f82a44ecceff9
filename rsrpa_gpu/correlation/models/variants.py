"""The models that contract with antisymmetrised integrals. They have the dense solver only."""

from dataclasses import replace
from typing import cast

from ...runtime.stages import EIGENSOLVER, Work
from ...settings import Settings
from .. import variants
from ..solvers import Solvers
from ..space import Correlation, ExcitationSpace, Space
from ..strategy import Sizes, Strategy, dense_amplitudes


class _Variant(Solvers):
    #: Its work, in eigenproblems of both Hessians. Singlets and triplets, with a linear solve each, take three.
    _solves = 3

    def _as_solved(self, sizes: Sizes) -> Sizes:
        return sizes

    def strategies(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> list[Strategy]:
        """It has SO2's arrays, and two more of each block. Spin flips have factors of their own."""
        solved = self._as_solved(sizes)
        more = 2 * 8 * sum(n * n for n in solved.blocks) + sizes.spin_flips * sizes.pair_bytes
        return [dense_amplitudes(self.model, solved).beside(more)]

    def work(self, sizes: Sizes) -> Work:
        return Work(self._solves * 2 * EIGENSOLVER * sum(n**3 for n in sizes.blocks))


class RpaII(_Variant):
    _solves = 7  # one for each λ

    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        return variants.rpa_ii_energy(cast(ExcitationSpace, space), points)


class RpaxII(_Variant):
    def _as_solved(self, sizes: Sizes) -> Sizes:
        """Spin flips are one block."""
        return replace(sizes, blocks=(sizes.total,)) if sizes.spin_flips else sizes

    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        return variants.rpax_ii_energy(cast(ExcitationSpace, space))


class So1(_Variant):
    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        return variants.so1_energy(space)
