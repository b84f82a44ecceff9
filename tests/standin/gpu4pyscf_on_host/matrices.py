"""The small kernels that rearrange matrices."""

from functools import partial

import numpy as np
from pyscf import gto

from .integrals import TO_SPHERICAL
from .pointers import at, cartesian_count, integers


def _contraction(coefficients, shells, places, contracted_starts, sorted_starts, count, sorted_count, spherical):
    """Return the matrix [sorted Cartesian function, the molecule's own function]."""
    places, rows = integers(places, sorted_count), integers(sorted_starts, sorted_count + 1)
    columns = integers(contracted_starts, count + 1)
    matrix = np.zeros((rows[-1], columns[-1]))
    for number, shell in enumerate(integers(shells, count, gto.BAS_SLOTS)):
        momentum, primitives, contractions, first = shell[1:5]
        angular = TO_SPHERICAL[momentum] if spherical else np.eye(cartesian_count(momentum))
        weights = at(coefficients + 8 * int(shell[gto.PTR_COEFF]), contractions, primitives)
        for place, weight in zip(places[first : first + primitives], weights.T):
            matrix[rows[place] : rows[place + 1], columns[number] : columns[number + 1]] += np.kron(weight, angular)
    return matrix


def _transform(side, spherical, to_sorted, out, source, *arguments):
    matrix, (other, *stack) = _contraction(*arguments[:7], spherical), arguments[7:]
    matrix = matrix if to_sorted else matrix.T
    rows, columns = matrix.shape
    if side == "bra":
        at(out, *stack, rows, other)[:] = matrix @ at(source, *stack, columns, other)
    else:
        at(out, other, rows)[:] = at(source, other, columns) @ matrix.T


def add_sparse(stream, whole, part, places, size, part_size, count):
    places = integers(places, part_size)
    at(whole, count, size, size)[:, places[:, None], places] += at(part, count, part_size, part_size)


def take_last2d(stream, part, whole, places, count, part_size, size):
    places = integers(places, part_size)
    at(part, count, part_size, part_size)[:] = at(whole, count, size, size)[:, places[:, None], places]


def transpose_dsum(stream, matrices, size, count, hermi):
    matrices = at(matrices, count, size, size)
    matrices[:] = matrices + (1 if hermi == 1 else -1) * matrices.swapaxes(1, 2)


def pack_tril(stream, packed, matrices, size, count):
    rows, columns = np.tril_indices(size)
    at(packed, count, len(rows))[:] = at(matrices, count, size, size)[:, rows, columns]


def unpack_tril(stream, packed, matrices, size, count, hermi):
    rows, columns = np.tril_indices(size)
    matrices, packed = at(matrices, count, size, size), at(packed, count, len(rows))
    matrices[:, columns, rows] = packed if hermi == 1 else -packed
    matrices[:, rows, columns] = packed


def block_diag(stream, out, height, width, data, count, starts, rows, columns):
    starts, rows, columns = (integers(edges, count + 1) for edges in (starts, rows, columns))
    for k in range(count):
        block = at(out, height, width)[rows[k] : rows[k + 1], columns[k] : columns[k + 1]]
        if block.size:
            block[:] = at(data + 8 * int(starts[k]), *block.shape)


FUNCTIONS = {f.__name__: f for f in (add_sparse, take_last2d, transpose_dsum, pack_tril, unpack_tril, block_diag)}
for _side in ("bra", "ket"):
    for _kind in ("sph", "cart"):
        FUNCTIONS[f"{_side}_{_kind}2sorted"] = partial(_transform, _side, _kind == "sph", True)
        FUNCTIONS[f"{_side}_sorted2{_kind}"] = partial(_transform, _side, _kind == "sph", False)
