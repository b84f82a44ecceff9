"""The list of stages for the methods of a job that share one set of integrals."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from ..backend.base import Backend
from ..correlation.needs import ModelNeeds, TruncatedSizes, truncated_needs, whole_needs
from ..correlation.strategy import Sizes
from ..gradients.needs import GradientSizes, gradient_stage
from ..integrals.needs import ORDER, FittedNeeds, IntegralNeeds, pair_factor_bytes
from ..methods import Method
from ..methods.models import Model
from ..methods.references import ReferenceKind
from ..reference.grids import coarse_point_count, standard_point_count
from ..reference.needs import device_bytes, scf_stage
from ..runtime.stages import NO_WORK, Cache, Side, Stage, Use, Work
from ..runtime.threads import thread_count
from ..system.symmetry import group_orders
from .job import Job

#: Generous values of tr K per correlated occupied orbital, for the full-range and the long-range interaction.
_FULL_RANGE_TRACE, _LONG_RANGE_TRACE = 2.0, 0.2
#: The totally symmetric block of excitations is up to this much larger than the mean.
_LARGEST_BLOCK = 1.25


@dataclass(frozen=True)
class Shape:
    """What the needs of a part's correlation step depend on."""

    #: For each spin that has excitations, the numbers of correlated occupied and of virtual orbitals.
    channels: tuple[tuple[int, int], ...]
    unrestricted: bool
    #: The order of the group of symmetry that is used.
    order: int

    @property
    def occupied(self) -> int:
        return sum(occupied for occupied, _ in self.channels)

    @property
    def excitations(self) -> int:
        return sum(occupied * virtual for occupied, virtual in self.channels)


def _shape(job: Job, index: int, order: int) -> Shape:
    part, frozen, functions = job.parts[index], job.frozen[index], job.whole.functions
    unrestricted = job.is_unrestricted(part)
    alpha, beta = (part.electrons + part.spin) // 2, (part.electrons - part.spin) // 2
    counts = (alpha, beta) if unrestricted else (alpha,)
    channels = tuple((count - frozen, functions - count) for count in counts if frozen < count < functions)
    # An open shell may break the symmetry.
    return Shape(channels, unrestricted, order if job.settings.symmetry and not unrestricted else 1)


@dataclass(frozen=True)
class StageLister:
    job: Job
    integrals: IntegralNeeds
    scf_side: Side
    #: The side that correlates, and the bytes that the solvers may plan with there.
    backend: Backend
    room: float
    #: The SCFs that need not run, by the kind of reference and the index of the part.
    converged: Collection[tuple[ReferenceKind, int]]
    in_step: bool

    @cached_property
    def _shapes_by_part(self) -> dict[int, Shape]:
        job = self.job
        orders = enumerate(group_orders(job.parts))
        return {index: _shape(job, index, order) for index, order in orders if index not in job.twins}

    @cached_property
    def shapes(self) -> Counter[Shape]:
        """Those of the parts that are computed. The whole comes first."""
        return Counter(self._shapes_by_part.values())

    @property
    def whole(self) -> Shape:
        return next(iter(self.shapes))

    def stages(self) -> list[Stage]:
        scfs = [stage for kind in self.job.reference_kinds if (stage := self._scf(kind))]
        correlations = [self._correlation(method) for method in self.job.methods if method.model]
        if not (scfs or correlations):
            return []
        stages = [*self.integrals.stages(with_coulomb=bool(scfs)), *scfs, *correlations]
        if self.job.derivatives:
            return self._with_gradient(stages, scfs, correlations)
        return stages

    def solvers(self) -> dict[str, str]:
        """Return each method's solver for the whole."""
        return {
            method.name: self._needs(method.model, self.whole).solver if method.model else "none"
            for method in self.job.methods
        }

    def _scf(self, kind: ReferenceKind) -> Stage | None:
        job = self.job
        indices = (index for index in range(len(job.mean_field_parts)) if index not in job.twins)
        # A gradient needs all that the SCF has, and an open-shell fragment may be converged again in another state.
        # So does the frozen density of a decomposition.
        needs_all = job.derivatives or job.decompose or (job.fragments and job.has_open_shell)
        parts = [job.mean_field_parts[k] for k in indices if needs_all or (kind, k) not in self.converged]
        if not parts:
            return None
        occupied = [part.electrons if job.is_unrestricted(part) else part.electrons / 2 for part in parts]
        spins = 2 if any(map(job.is_unrestricted, parts)) else 1
        stage = scf_stage(kind, self.integrals, occupied, spins, job.settings, job.tolerances[0], self.in_step)
        if self.scf_side != stage.side:  # with exact integrals, gpu4pyscf makes J and K itself
            points = standard_point_count(self.integrals.mol, job.settings.grid_level)
            return Stage(stage.name, "gpu", stage.work, device=device_bytes(job.whole.functions, spins, points))
        return stage

    def _sizes(self, shape: Shape) -> Sizes:
        size, on_device = shape.excitations, self.backend.name == "gpu"
        rank = self.integrals.rank(size)
        largest = math.ceil(size / shape.order * _LARGEST_BLOCK) if shape.order > 1 else size
        trace = _LONG_RANGE_TRACE if self.integrals.interaction.is_smooth else _FULL_RANGE_TRACE
        return Sizes(
            blocks=(largest, *[size // shape.order] * (shape.order - 1)),
            rank=rank,
            band=max(virtual for _, virtual in shape.channels),
            pair_bytes=pair_factor_bytes(shape.channels, rank, self.job.whole.functions),
            coupling_trace=shape.occupied * trace,
            workers=1 if on_device else thread_count(),
            on_device=on_device,
            spin_flips=len(shape.channels) == 2,
        )

    def _needs(self, model: Model, shape: Shape) -> ModelNeeds:
        job, integrals, tol = self.job, self.integrals, self.job.tolerances[1]
        if not shape.channels:
            return ModelNeeds(0, NO_WORK, "none")
        if not model.on_excitations:
            occupied, virtual = map(max, zip(*shape.channels))
            return model.solvers.needs(occupied, virtual, integrals.rank(), shape.unrestricted, shape.order)
        sizes = self._sizes(shape)
        if threshold := job.settings.threshold(model):
            is_smooth = integrals.interaction.is_smooth
            small = TruncatedSizes.expected(shape.occupied, sizes, threshold, is_smooth, job.derivatives)
            return truncated_needs(model, sizes, small, job.settings, tol, self.room, integrals.pairs, job.derivatives)
        return whole_needs(model, sizes, job.settings, tol, self.room, job.derivatives)

    def _correlation_work(self, method: Method, needs: dict[Shape, ModelNeeds]) -> Work:
        if self._is_solved_with_another(method):
            return NO_WORK
        each = {shape: one.work + self.integrals.half_transforms(shape.occupied) for shape, one in needs.items()}
        work = sum((count * each[shape] for shape, count in self.shapes.items()), NO_WORK)
        if self.job.decompose:  # each fragment's orbitals are correlated again, by themselves and with each other one's
            count = len(self.job.fragments)
            for index in range(1, count + 1):
                work += (count if count > 2 else 1) * each[self._shapes_by_part[self.job.original(index)]]
        return work

    def _correlation(self, method: Method) -> Stage:
        model, integrals, name = cast(Model, method.model), self.integrals, f"{method.name} correlation"
        needs = {shape: self._needs(model, shape) for shape in self.shapes}
        work = self._correlation_work(method, needs)
        whole, *others = needs.values()
        # The whole's truncated space is kept while the others are done, in case it must be solved again.
        need = max([whole.bytes, *(whole.kept_bytes + other.bytes for other in others)])
        factorises = not model.on_excitations or self.job.settings.threshold(model) is not None
        transforming = integrals.host_transform_bytes(self.whole.excitations, factorises)
        passes = 2 * self.shapes.total()
        uses = [Use(one, passes) for one in integrals.factor_caches()]
        if self.backend.name == "gpu" and model.on_excitations:
            uses += [Use(one, passes) for one in integrals.uploaded_caches()]
            device = need + integrals.batch_bytes(self.backend)
            return Stage(name, "gpu", work, host=transforming, device=device, uses=tuple(uses))
        if self.job.many_body:
            kept = sum(count * needs[shape].kept_bytes for shape, count in self.shapes.items())
            uses.append(Use(Cache("truncated spaces", kept, priority=len(ORDER), spills=False)))
        return Stage(name, "cpu", work, host=max(need, transforming), uses=tuple(uses))

    def _is_solved_with_another(self, method: Method) -> bool:
        model = cast(Model, method.model)
        if self.job.derivatives or not model.on_excitations:
            return False
        alike = [other for other in self.job.methods if other.reference == method.reference]
        is_repeated = any(other.model == model for other in alike[: alike.index(method)])
        return is_repeated or any(other.model and model.solvers.comes_with(other.model) for other in alike)

    def _with_gradient(self, stages: list[Stage], scfs: list[Stage], correlations: list[Stage]) -> list[Stage]:
        """The orbitals' response needs all that the SCF had, so the correlation step cannot free it."""
        job, integrals = self.job, cast(FittedNeeds, self.integrals)
        mol, level = integrals.mol, job.settings.grid_level
        scf = max(scfs, key=lambda stage: (len(stage.uses), stage.host))
        models = [self._needs(method.model, self.whole) for method in job.methods if method.model]
        largest = max(models, key=lambda needs: needs.density_bytes, default=ModelNeeds(0, NO_WORK, "none"))
        has_grid = any(method.reference.functional for method in job.methods)
        sizes = GradientSizes(
            parts=len(job.parts) * len(job.methods),
            spins=2 if job.has_open_shell else 1,
            orbitals=job.whole.electrons / (1 if job.has_open_shell else 2),
            points=standard_point_count(mol, level) + coarse_point_count(mol, level) if has_grid else 0,
        )
        held, roots = tuple(Use(use.cache) for use in scf.uses), integrals.root_bytes
        correlating = [stage.beside(roots, integrals.side, held) for stage in correlations]
        earlier = stages[: len(stages) - len(correlations)]
        return [*earlier, *correlating, gradient_stage(integrals, scf, largest, sizes)]
