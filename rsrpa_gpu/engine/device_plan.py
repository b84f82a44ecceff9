"""How a job shares out the memory of the device."""

from dataclasses import dataclass

from ..backend.base import Backend
from ..errors import ResourceError
from ..units import MEGABYTE
from . import needs

#: The part of the free device memory that is planned with. The rest is for cuBLAS and cuSOLVER.
DEVICE_SHARE = 0.9
#: Batches in hand at once: one under way, one unpacked, and its half-transformed form with a temporary.
_BATCHES = 5
#: gpu4pyscf holds the density, the potential and the kernel on the whole grid.
_BYTES_PER_POINT = 700
#: It works on blocks of 4096 points, with the functions' values and gradients and two more such arrays.
_BLOCK_BYTES_PER_FUNCTION = 8 * 4096 * 6
#: Each of its evaluators of integrals has a workspace for each multiprocessor, of which a card has up to 192.
_EVALUATOR_BYTES = 8 * 25_600 * 192
#: Cartesian fitting functions are up to this many times as many as spherical ones.
_CARTESIAN = 1.5


@dataclass(frozen=True)
class DeviceShares:
    integrals: float = 0  # stored during the SCF
    factors: float = 0  # those of them that stay through the correlation step
    pinned: float = 0  # the other factors, in host memory
    peak: float = 0
    remade: float = 0  # the part of the Coulomb integrals that each pass makes again


def device_room(backend: Backend) -> float:
    return DEVICE_SHARE * (backend.free_bytes() or 0)


def scf_bytes(functions: int, spins: int, fitting: int, rank: int, points: int) -> float:
    """Return what an SCF on the device needs beside its stored integrals."""
    # The metric's root is kept for gpu4pyscf's functions, with the matrix that leads to those.
    metric = needs.metric_bytes(fitting, rank) + 2 * 8 * _CARTESIAN * fitting**2
    grid = _BYTES_PER_POINT * points + _BLOCK_BYTES_PER_FUNCTION * functions if points else 0
    return 8 * needs.SCF_MATRICES * spins * functions**2 + metric + grid + _EVALUATOR_BYTES


def device_shares(
    backend: Backend, scf: float, correlation: float, factors: float, coulomb: float, remedy: str
) -> DeviceShares:
    """The factors come first, as streaming them costs more than making Coulomb integrals again."""
    room, batches = device_room(backend), _BATCHES * min(backend.batch_bytes, 2 * factors)
    least = batches + max(scf, correlation)
    if least > room:
        raise ResourceError(
            f"This job needs about {least / DEVICE_SHARE / MEGABYTE:.0f} MB of device memory, and "
            f"{room / DEVICE_SHARE / MEGABYTE:.0f} MB are allowed. Use {remedy}--device cpu, or take a smaller basis."
        )
    held = min(factors, room - least)
    integrals = min(held + _CARTESIAN * coulomb, room - batches - scf)
    peak = batches + max(scf + integrals, correlation + held)
    remade = 1 - (integrals - held) / (_CARTESIAN * coulomb) if coulomb else 0.0
    return DeviceShares(integrals, held, factors - held, peak, remade)
