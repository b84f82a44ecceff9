"""The energy of one molecule, in one basis or at the limit of a series."""

from typing import Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.request import Source
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..results.energy import EnergyResult
from .campaign import ByMethod, Campaign
from .level import Level, Methods, Series
from .study import StorePath, Study
from .sums import Sum, total


class EnergyStudy(Study):
    def __init__(self, source: Source, level: Level) -> None:
        self.level = level
        self.series = level.series(source, counterpoise=False)

    @property
    def sums(self) -> list[Sum]:
        return [total(self.series)]

    def run(self, campaign: Campaign) -> EnergyResult:
        return _result(campaign, self.series)


def _result(campaign: Campaign, series: Series) -> EnergyResult:
    campaign.compute([total(series)])
    energies = ByMethod(series.names, lambda name: campaign.record(series, name).parts[0])
    by_basis = {basis: _result(campaign.branch(), one) for basis, one in series.by_basis().items()}
    return EnergyResult(energies=dict(energies), by_basis=by_basis, **campaign.fields(series, energies.errors))


def energy(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> EnergyResult:
    """Return the energies of a molecule by one or more methods, which share the SCF and the integrals.

    `source` is a PySCF Mole, a file, ASE Atoms or a QCSchema molecule. A list of bases asks for their
    limit. The `options` are `charge`, `spin`, `unit` and the settings in docs/library.md. A `dry_run` computes
    nothing, and returns a Forecast instead.
    """
    return EnergyStudy(source, Level.of(methods, basis, options)).answer(store, executor, dry_run)
