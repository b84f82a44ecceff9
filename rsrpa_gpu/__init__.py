"""Range-separated RPA energies on CPUs and NVIDIA GPUs. See docs/library.md."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .errors import ConvergenceError, DeviceError, InputError, InstabilityError, ResourceError, RsrpaError, RsrpaWarning
from .version import VERSION as __version__

if _TYPE_CHECKING:
    from .classes.models import CCSD_T, MP2, RPA, RPAII, SOSEX, RPAx, RPAxII, RPAxSO1, RPAxSO2, stability
    from .classes.printed import plain_correlation
    from .classes.rsh import RSH
    from .crystals.study import crystal
    from .engine.records import Energy
    from .results.batch import BatchResult
    from .results.binding import Binding, BindingResult
    from .results.crystal import CrystalResult, RankingResult
    from .results.curve import Constants, CurveResult
    from .results.energy import EnergyResult, GradientResult
    from .results.forecast import Forecast
    from .results.frequencies import FrequencyResult, Thermochemistry, Vibrations
    from .results.interaction import InteractionResult
    from .results.optimization import OptimizationResult
    from .results.pocket import PocketResult
    from .studies.batch import batch
    from .studies.binding import binding
    from .studies.curve import curve
    from .studies.energy import energy
    from .studies.frequencies import frequencies
    from .studies.gradient import gradient
    from .studies.interaction import interaction
    from .studies.optimize import optimize
    from .studies.pocket import pocket

# These load PySCF, so they are imported at first use and the command line starts at once.
_HOMES = {
    "classes.models": ("CCSD_T", "MP2", "RPA", "RPAII", "SOSEX", "RPAx", "RPAxII", "RPAxSO1", "RPAxSO2", "stability"),
    "classes.printed": ("plain_correlation",),
    "classes.rsh": ("RSH",),
    "crystals.study": ("crystal",),
    "engine.records": ("Energy",),
    "results.batch": ("BatchResult",),
    "results.binding": ("Binding", "BindingResult"),
    "results.crystal": ("CrystalResult", "RankingResult"),
    "results.curve": ("Constants", "CurveResult"),
    "results.energy": ("EnergyResult", "GradientResult"),
    "results.forecast": ("Forecast",),
    "results.frequencies": ("FrequencyResult", "Thermochemistry", "Vibrations"),
    "results.interaction": ("InteractionResult",),
    "results.optimization": ("OptimizationResult",),
    "results.pocket": ("PocketResult",),
    "studies.batch": ("batch",),
    "studies.binding": ("binding",),
    "studies.curve": ("curve",),
    "studies.energy": ("energy",),
    "studies.frequencies": ("frequencies",),
    "studies.gradient": ("gradient",),
    "studies.interaction": ("interaction",),
    "studies.optimize": ("optimize",),
    "studies.pocket": ("pocket",),
}

__all__ = [
    "CCSD_T",
    "MP2",
    "RPA",
    "RPAII",
    "RSH",
    "SOSEX",
    "BatchResult",
    "Binding",
    "BindingResult",
    "Constants",
    "ConvergenceError",
    "CrystalResult",
    "CurveResult",
    "DeviceError",
    "Energy",
    "EnergyResult",
    "Forecast",
    "FrequencyResult",
    "GradientResult",
    "InputError",
    "InstabilityError",
    "InteractionResult",
    "OptimizationResult",
    "PocketResult",
    "RPAx",
    "RPAxII",
    "RPAxSO1",
    "RPAxSO2",
    "RankingResult",
    "ResourceError",
    "RsrpaError",
    "RsrpaWarning",
    "Thermochemistry",
    "Vibrations",
    "__version__",
    "batch",
    "binding",
    "crystal",
    "curve",
    "energy",
    "frequencies",
    "gradient",
    "interaction",
    "optimize",
    "plain_correlation",
    "pocket",
    "stability",
]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
