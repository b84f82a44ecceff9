"""Two- and three-centre integrals from libcint, laid out as gpu4pyscf's kernels lay them out."""

from functools import partial
from itertools import pairwise

import cupy
import numpy as np
from pyscf import gto

from .pointers import at, cartesian_count, integers

#: From the kernels' Cartesian functions to spherical ones. Those of s and p are the same.
TO_SPHERICAL = [gto.cart2sph(momentum) if momentum > 1 else np.eye(2 * momentum + 1) for momentum in range(8)]


class Shells:
    """The shells that a structure of gpu4pyscf describes."""

    def __init__(self, envs):
        self.atm, bas, env = (array._data for array in envs._env_ref_holder[:3])
        self.bas, self.env, self.momenta = bas.copy(), env.copy(), bas[:, gto.ANG_OF]
        self.bas[:, 7] = 0  # gpu4pyscf keeps a pointer in this slot, which libcint reserves
        self.starts = np.concatenate([[0], np.cumsum(cartesian_count(self.momenta))])
        # gpu4pyscf puts the angular factor of s and p into the coefficients, and libcint would apply it again.
        factors = np.where(self.momenta < 2, np.sqrt(4 * np.pi / (2 * self.momenta + 1)), 1.0)
        self.scale = np.repeat(factors, np.diff(self.starts))
        self.tensors = {}

    @classmethod
    def of(cls, envs):
        if not hasattr(envs, "host_shells"):
            envs.host_shells = cls(envs)
        return envs.host_shells

    def functions(self, shell):
        return slice(self.starts[shell], self.starts[shell + 1])

    def integrals(self, name, omega, long_range, short_range, shells=None):
        """A negative omega stands for a mixture of both ranges."""

        def attenuated(value):
            self.env[gto.PTR_RANGE_OMEGA] = value
            return gto.moleintor.getints(name, self.atm, self.bas, self.env, shells)

        if omega >= 0:
            return long_range * attenuated(omega)
        return short_range * attenuated(omega) + long_range * attenuated(-omega)

    def three_centre(self, orbital_shells, *interaction, name="int3c2e_cart"):
        """Return all (pq|P), which are kept so that a second pass is quick."""
        if (name, interaction) not in self.tensors:
            ranges = 0, orbital_shells, 0, orbital_shells, orbital_shells, len(self.bas)
            orbital, fitting = np.split(self.scale, [self.starts[orbital_shells]])
            tensor = self.integrals(name, *interaction, ranges) * np.outer(orbital, orbital)[..., None] * fitting
            self.tensors[name, interaction] = np.ascontiguousarray(tensor)
        return self.tensors[name, interaction]


def pair_block(block, first_momentum, second_momentum, spherical):
    """Return the integrals [p, q, P] of a pair of shells as rows, in which p runs fastest."""
    if spherical:
        block = TO_SPHERICAL[second_momentum].T @ np.tensordot(TO_SPHERICAL[first_momentum].T, block, 1)
    return block.swapaxes(0, 1).reshape(-1, block.shape[2])


def fitting_order(shells, edges, orbital_functions, reorder):
    """Within each task, a kernel that reorders runs fastest over the shells."""
    groups = []
    for first, last in pairwise(edges):
        functions = np.arange(shells.starts[first], shells.starts[last]) - orbital_functions
        groups.append(functions.reshape(last - first, -1).T.ravel() if reorder else functions)
    return np.concatenate(groups)


def fill_int3c2e(
    out, envs, pool, omega, long_range, short_range, shared_bytes, pair_tasks, fitting_tasks, pair_edges, pairs,
    fitting_edges, strides, pair_starts, first_pair, first_function, fitting_count, reorder, spherical,
):  # fmt: skip
    shells, pair_edges = Shells.of(envs), integers(pair_edges, pair_tasks + 1)
    tensor = shells.three_centre(envs.nbas, omega, long_range, short_range)
    order, stop = (
        fitting_order(shells, integers(fitting_edges, fitting_tasks + 1), len(tensor), reorder),
        pair_edges[-1],
    )
    pairs, rows = at(pairs, stop, dtype=np.uint32), integers(pair_starts, stop + 1) - first_pair
    result = at(out, rows[-1], fitting_count)
    for number in range(pair_edges[0], stop):
        i, j = divmod(int(pairs[number]), envs.nbas)
        block = tensor[shells.functions(i), shells.functions(j)][..., order]
        result[rows[number] : rows[number + 1]] = pair_block(block, *shells.momenta[[i, j]], spherical)
    cupy.count("device", cupy.INTEGRAL * result.size)


def fill_slopes(
    name, out, envs, omega, long_range, short_range, shared_bytes, pair_tasks, fitting_tasks, pair_edges, pairs,
    fitting_edges, strides, pair_starts, first_pair, first_function, pair_count, fitting_count,
):  # fmt: skip
    shells, pair_edges = Shells.of(envs), integers(pair_edges, pair_tasks + 1)
    tensor = shells.three_centre(envs.nbas, omega, long_range, short_range, name=name)
    order, stop = (
        fitting_order(shells, integers(fitting_edges, fitting_tasks + 1), tensor.shape[1], True),
        pair_edges[-1],
    )
    pairs, rows = at(pairs, stop, dtype=np.uint32), integers(pair_starts, stop + 1) - first_pair
    result = at(out, 3, pair_count, fitting_count)
    for number in range(pair_edges[0], stop):
        i, j = divmod(int(pairs[number]), envs.nbas)
        block = tensor[:, shells.functions(i), shells.functions(j)][..., order]
        result[:, rows[number] : rows[number + 1]] = block.swapaxes(1, 2).reshape(3, -1, fitting_count)
    cupy.count("device", cupy.INTEGRAL * result.size)


def fill_int2c2e_ip1(out, envs, omega, long_range, short_range, *launch):
    shells = Shells.of(envs)
    slopes = shells.integrals("int2c2e_ip1_cart", omega, long_range, short_range)
    at(out, *slopes.shape)[:] = slopes * np.outer(shells.scale, shells.scale)
    cupy.count("device", cupy.INTEGRAL * slopes.size // 2)


def fill_int2c2e(out, envs, omega, long_range, short_range, *launch):
    shells = Shells.of(envs)
    metric = shells.integrals("int2c2e_cart", omega, long_range, short_range)
    at(out, *metric.shape)[:] = metric * np.outer(shells.scale, shells.scale)
    cupy.count("device", cupy.INTEGRAL * metric.size // 2)


def overlap_mask(mask, exponents, log_coefficients, envs, hermi, log_cutoff, *lattice):
    """Keep the pairs whose most diffuse primitives overlap."""
    shells, exponents = Shells.of(envs), at(exponents, envs.nbas, dtype=np.float32)
    places = shells.env[shells.atm[shells.bas[:, gto.ATOM_OF], gto.PTR_COORD][:, None] + np.arange(3)]
    squares = ((places[:, None] - places) ** 2).sum(axis=2)
    at(mask, envs.nbas, envs.nbas, dtype=bool)[:] = -squares / np.add.outer(1 / exponents, 1 / exponents) > log_cutoff


def list_pairs(out, firsts, seconds, first_count, second_count, shells, tile):
    firsts, seconds = integers(firsts, first_count).astype(np.int64), integers(seconds, second_count)
    at(out, first_count, second_count, dtype=np.int64)[:] = np.add.outer(firsts * shells, seconds)


def schwarz_logarithms(out, envs, shared_bytes, tasks, pairs, edges, *interaction):
    shells, count = Shells.of(envs), integers(edges, tasks + 1)[-1]
    for number, pair in enumerate(at(pairs, count, dtype=np.uint32).tolist()):
        i, j = divmod(pair, envs.nbas)
        block = gto.moleintor.getints_by_shell("int2e_cart", (i, j, i, j), shells.atm, shells.bas, shells.env)
        scale = shells.scale[shells.starts[[i, j]]].prod()
        at(out, count, dtype=np.float32)[number] = np.log(np.abs(block).max() * scale**2 + 1e-300) / 2


FUNCTIONS = {
    "fill_int3c2e": fill_int3c2e,
    "fill_int3c2e_ip1": partial(fill_slopes, "int3c2e_ip1_cart"),
    "fill_int3c2e_ipaux": partial(fill_slopes, "int3c2e_ip2_cart"),
    "fill_int2c2e": fill_int2c2e,
    "fill_int2c2e_ip1": fill_int2c2e_ip1,
    "fill_bvk_triu_axis0": lambda *arguments: None,  # fill_int2c2e has filled both triangles
    "fill_triu": lambda *arguments: None,  # and so has fill_int2c2e_ip1
    "PBCovlp_mask_estimation": overlap_mask,
    "PBCsort_pair_ij": list_pairs,
    "int2e_qcond_estimator": schwarz_logarithms,
}
