"""A job as a list of stages. Each says what memory it must have, what it would like to keep, and how much it does."""

from dataclasses import dataclass, replace
from typing import Literal

Side = Literal["cpu", "gpu"]

# In operations of a large matrix product in float64, on a CPU.
#: Making a three-centre integral.
INTEGRAL = 1700
#: Reading a stored number, which is bound by memory.
READ = 60
#: An eigensolver, per n³.
EIGENSOLVER = 12


@dataclass(frozen=True)
class Work:
    """Operations, each weighed by its time on a CPU against one of a float64 product."""

    double: float = 0.0
    #: Products in float32, and reads of memory. A card with slow float64 does these at full speed.
    other: float = 0.0
    #: SCF cycles, each of which has its launches and waits on a device.
    cycles: float = 0.0

    def __add__(self, more: "Work") -> "Work":
        return Work(self.double + more.double, self.other + more.other, self.cycles + more.cycles)

    def __rmul__(self, times: float) -> "Work":
        return Work(times * self.double, times * self.other, times * self.cycles)


NO_WORK = Work()


@dataclass(frozen=True)
class Cache:
    """Data that stays in memory as far as there is room."""

    name: str
    bytes: float
    #: The lowest is served first.
    priority: int
    side: Side = "cpu"
    #: Whether the rest goes to the next slower place: from the device to pinned memory, and from the host to scratch.
    #: If not, it is made again for each use.
    spills: bool = True


@dataclass(frozen=True)
class Use:
    """A stage's use of a cache."""

    cache: Cache
    #: How often the stage reads all of it.
    passes: float = 0.0
    #: The work of making all of it again, if it does not spill.
    remaking: Work = NO_WORK


@dataclass(frozen=True)
class Stage:
    name: str
    #: Where its work is done.
    side: Side
    work: Work
    #: The bytes that it must have beside its caches.
    host: float = 0.0
    device: float = 0.0
    uses: tuple[Use, ...] = ()

    def beside(self, size: float, side: Side, uses: tuple[Use, ...]) -> "Stage":
        """Return the stage with more bytes in use on a side, and more caches."""
        stage = replace(self, uses=self.uses + uses)
        return replace(stage, device=self.device + size) if side == "gpu" else replace(stage, host=self.host + size)

    def holds(self, cache: Cache) -> bool:
        return any(use.cache == cache for use in self.uses)
