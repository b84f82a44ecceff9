"""The engine for J, from libcint.

On the device its buffers hold Hermite coefficients, which gpu4pyscf's Python code only passes on. Here each stands
for a Cartesian array, which is kept by the buffer's address.
"""

import cupy
import numpy as np

from .integrals import Shells
from .pointers import at

_contents = {}


def _weights(envs, pairs, count):
    """Return 1 on the blocks of the listed pairs of shells, and a half where a shell meets itself."""
    shells, by_shell = Shells.of(envs), np.zeros((envs.nbas, envs.nbas))
    first, second = np.divmod(at(pairs, count, dtype=np.uint32), envs.nbas)
    by_shell[first, second] = np.where(first == second, 0.5, 1.0)
    sizes = np.diff(shells.starts[: envs.nbas + 1])
    return by_shell.repeat(sizes, axis=0).repeat(sizes, axis=1)


def _tensor(envs, omega):
    tensor = Shells.of(envs).three_centre(envs.nbas, omega, 1.0, 0.0)
    cupy.state.engine_passes[tensor.size] += 1
    cupy.count("device", cupy.INTEGRAL * tensor.size // 10)
    return tensor


def from_density(out, dm, count, envs, pairs, places, pair_count, starts):
    weights = _weights(envs, pairs, pair_count)
    _contents[out] = weights * at(dm, *weights.shape)


def project(out, density, count, functions, envs, *launch):
    at(out, functions)[:] += np.tensordot(_contents.pop(density), _tensor(envs, launch[-1]))


def from_coefficients(out, coefficients, envs, *launch):
    starts = Shells.of(envs).starts
    _contents[out] = at(coefficients, starts[-1] - starts[envs.nbas]).copy()


def expand(out, coefficients, count, functions, envs, *launch):
    _contents[out] = _tensor(envs, launch[-1]) @ _contents.pop(coefficients)


def to_matrix(out, potential, count, envs, pairs, places, pair_count, starts):
    weights = _weights(envs, pairs, pair_count)
    at(out, *weights.shape)[:] += weights * _contents.pop(potential)


FUNCTIONS = {
    "dm_to_Rt": from_density,
    "contract_int3c2e_dm": project,
    "aux_to_Rt": from_coefficients,
    "contract_int3c2e_auxvec": expand,
    "Rt_to_dm": to_matrix,
}
