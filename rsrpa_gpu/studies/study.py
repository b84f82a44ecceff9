"""What all studies have in common, and the one way in which the command and the library carry them out."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from os import PathLike
from typing import Any

from ..backend.choice import make_backend
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.placement import AUTO
from ..errors import RsrpaWarning
from ..outputs import FilePath
from ..results.base import Result
from ..results.forecast import Forecast
from ..store.entries import existing_store
from .campaign import Campaign, Rehearsal
from .forecast import Workload, forecast
from .level import Level
from .sums import Sum

StorePath = str | PathLike[str] | None


class Study(ABC):
    """It checks its request when it is made, so a dry run refuses what a run does."""

    level: Level
    #: The files that it writes itself.
    outputs: Sequence[FilePath] = ()

    @property
    def sums(self) -> list[Sum]:
        """Those that are known from the start."""
        return []

    def workload(self, rehearsal: Rehearsal) -> Workload:
        """A study that searches must add what its search will take."""
        return Workload(self.sums)

    @abstractmethod
    def run(self, campaign: Campaign) -> Result: ...

    def dispatcher(self, store: StorePath, executor: AnyExecutor, dry_run: bool) -> Dispatcher:
        return Dispatcher(existing_store(store) if dry_run else store, executor)

    def carry_out(self, store: StorePath, executor: AnyExecutor, dry_run: bool) -> Result | Forecast:
        if dry_run:
            dispatcher = self.dispatcher(store, executor, dry_run)
            return forecast(self.workload(Rehearsal(dispatcher)), dispatcher)
        if executor is None and self.level.settings.device == "gpu":
            make_backend("gpu")  # one message now, instead of one for each job
        campaign = Campaign(self.dispatcher(store, executor, dry_run))
        campaign.compute(self.sums)
        return self.run(campaign)

    def answer(self, store: StorePath, executor: AnyExecutor, dry_run: bool) -> Any:
        """Carry it out for the library: raise if nothing could be computed, and warn of failures and notes."""
        result = self.carry_out(store, executor, dry_run)
        messages = result.failures()
        if isinstance(result, Result):
            if result.errors and not result.has_numbers:
                raise next(iter(result.errors.values()))
            messages = [f"{name} failed: {error}" for name, error in result.errors.items()] or messages
            messages += [note for note in result.notes if not note.startswith(AUTO)]
        for message in messages:
            warnings.warn(message, RsrpaWarning, stacklevel=3)
        return result
