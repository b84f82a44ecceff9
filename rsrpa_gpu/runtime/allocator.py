"""Sharing out the memory of host and device among the stages of a job."""

from collections.abc import Sequence
from dataclasses import dataclass

from .stages import Cache, Side, Stage


class ShortageError(Exception):
    """A stage does not fit on a side, even without its caches."""

    def __init__(self, side: Side, need: float) -> None:
        self.side, self.need = side, need


@dataclass(frozen=True)
class Allocation:
    #: The bytes of each cache that stay on its own side.
    kept: dict[Cache, float]
    #: The bytes that each stage takes in all, in the order of the stages.
    host: list[float]
    device: list[float]

    def of(self, side: Side, *names: str) -> float:
        """Return the bytes that these caches keep on a side."""
        return sum(size for cache, size in self.kept.items() if cache.name in names and cache.side == side)

    def spilled(self, side: Side) -> float:
        """Return the bytes that go from the device to pinned memory, or from the host to scratch."""
        return sum(cache.bytes - size for cache, size in self.kept.items() if cache.spills and cache.side == side)


def allocate(stages: Sequence[Stage], held: float, host_room: float, device_room: float) -> Allocation:
    """Give each cache, in the order of priority, what the fullest of its stages can spare.

    The host has `held` bytes in use throughout. The device comes first, since what it spills needs the host.
    """
    taken = {"gpu": [stage.device for stage in stages], "cpu": [held + stage.host for stage in stages]}
    caches = dict.fromkeys(use.cache for stage in stages for use in stage.uses)
    rooms: dict[Side, float] = {"gpu": device_room, "cpu": host_room}
    kept = {}
    for side, room in rooms.items():
        if max(taken[side], default=0) > room:
            raise ShortageError(side, max(taken[side]))
        for cache in sorted((cache for cache in caches if cache.side == side), key=lambda cache: cache.priority):
            holders = [number for number, stage in enumerate(stages) if stage.holds(cache)]
            kept[cache] = min(cache.bytes, *(room - taken[side][number] for number in holders))
            for number in holders:
                taken[side][number] += kept[cache]
                if side == "gpu":
                    taken["cpu"][number] += cache.bytes - kept[cache]
    return Allocation(kept, taken["cpu"], taken["gpu"])
