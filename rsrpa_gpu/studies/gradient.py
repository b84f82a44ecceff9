"""The gradient and the dipole at one geometry."""

from functools import cached_property
from typing import Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.request import Source
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..results.energy import GradientResult
from .campaign import ByMethod, Campaign, Rehearsal
from .forecast import Workload
from .level import Level, Methods
from .study import StorePath, Study
from .sums import Sum
from .surface import Surface, surface_series


class GradientStudy(Study):
    def __init__(self, source: Source, level: Level, counterpoise: bool = False, numerical: bool = False) -> None:
        self.level = level
        self.surface = Surface(surface_series(source, level, counterpoise), numerical)
        self.series = self.surface.series

    @cached_property
    def sums(self) -> list[Sum]:
        return self.surface.sums(self.series.positions)

    def workload(self, rehearsal: Rehearsal) -> Workload:
        return Workload(self.sums, details={"geometries": len(self.sums)})

    def run(self, campaign: Campaign) -> GradientResult:
        campaign.compute(self.sums)
        whole = self.sums[0].geometries[0]
        points = ByMethod(self.series.names, lambda name: self.surface.point(campaign, self.sums, name))
        return GradientResult(
            gradients={name: point.gradient for name, point in points.items()},
            dipoles={name: point.dipole for name, point in points.items() if point.dipole is not None},
            charge_gradients={name: one.on_charges for name, one in points.items() if one.on_charges is not None},
            surface_energies={name: point.energy for name, point in points.items()},
            energies={name: campaign.record(whole, name).parts[0] for name in points},
            _symbols=tuple(f"@{atom.element}" if atom.ghost else atom.element for atom in whole.job.whole.atoms),
            **self.surface.fields(campaign, points.errors),
        )


def gradient(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    counterpoise: bool = False,
    numerical: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> GradientResult:
    """Return analytic gradients and relaxed dipoles, or `numerical` gradients from differences of energies.

    With `counterpoise`, they are those of the corrected surface of a complex. The rest is as for `energy`.
    """
    study = GradientStudy(source, Level.of(methods, basis, options), counterpoise, numerical)
    return study.answer(store, executor, dry_run)
