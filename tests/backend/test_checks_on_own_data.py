"""Faults that show only at a job's own sizes and on its own numbers, which a small sample would miss."""

import numpy as np
import pytest
from molecules import GEOMETRIES

from rsrpa_gpu.backend import device


def change_c_function(monkeypatch, name, change):
    from gpu4pyscf_on_host import FUNCTIONS

    original = FUNCTIONS[name]
    monkeypatch.setitem(FUNCTIONS, name, lambda *arguments: change(original, *arguments))


def change_integrals(monkeypatch, change):
    """Have `change(shells, tensor, count)` work on all (pq|P) of the evaluator, of which `count` shells are p and q."""
    from gpu4pyscf_on_host.integrals import Shells

    three_centre = Shells.three_centre

    def changed(shells, count, *rest):
        tensor = three_centre(shells, count, *rest).copy()
        change(shells, tensor, count)
        return tensor

    def fill(original, *arguments):
        with monkeypatch.context() as within:
            within.setattr(Shells, "three_centre", changed)
            original(*arguments)

    change_c_function(monkeypatch, "fill_int3c2e", fill)


def contracted_shells_above_s(cupy, monkeypatch):
    def change(shells, tensor, count):
        first = shells.starts[count + np.argmax(shells.momenta[count:] > 0)] - len(tensor)
        for shell in np.flatnonzero(shells.bas[:count, 2] > 1):
            tensor[shells.functions(shell), :, first:] *= 1.01
            tensor[:, shells.functions(shell), first:] *= 1.01

    change_integrals(monkeypatch, change)


def one_integral(cupy, monkeypatch):
    def change(shells, tensor, count):
        tensor[31, 8, 77] += 1e-4
        tensor[8, 31, 77] += 1e-4

    change_integrals(monkeypatch, change)


def end_of_a_block(cupy, monkeypatch):
    from gpu4pyscf_on_host.pointers import at

    def change(original, stream, out, order, cartesian, points, count, kept, starts, functions, *rest):
        original(stream, out, order, cartesian, points, count, kept, starts, functions, *rest)
        if functions:
            at(out, 1 + 3 * order, functions, count)[..., 3840:] = 0

    change_c_function(monkeypatch, "GDFTeval_gto", change)


def hard_screening(cupy, monkeypatch):
    change_c_function(monkeypatch, "GDFTscreen_index", lambda f, *given: f(*given[:2], np.log(1e-2), *given[3:]))


def lost_weights(cupy, monkeypatch):
    from gpu4pyscf_on_host.pointers import at

    def change(original, weights, points, atoms, adjustments, owners, count, *rest):
        original(weights, points, atoms, adjustments, owners, count, *rest)
        at(weights, count)[2000:2100] = 0

    change_c_function(monkeypatch, "GDFTbecke_partition_weights", change)


def small_overlaps(cupy, monkeypatch):
    from gpu4pyscf_on_host import upper

    def changed(name, mol):
        matrix = mol.intor(name)
        return matrix * (np.abs(matrix) >= 1e-3) if name == "int1e_ovlp" else matrix

    monkeypatch.setattr(upper, "one_electron", changed)


def in_float32(cupy, monkeypatch, name, least_order):
    original = getattr(cupy.linalg, name)

    def rounded(array):
        return array.astype(np.float32).astype(array.dtype)

    def changed(matrices, *rest, **options):
        found = original(matrices, *rest, **options)
        if matrices.shape[-1] < least_order:
            return found
        return tuple(map(rounded, found)) if isinstance(found, tuple) else rounded(found)

    monkeypatch.setattr(cupy.linalg, name, changed)


def long_products(cupy, monkeypatch):
    """A product that sums over more than 100 terms is too large by 1e-6."""
    original = cupy.ndarray.__matmul__

    def changed(left, right):
        is_long = left.ndim == right.ndim == 2 and min(*left.shape, *right.shape) > 8 and len(right) > 100
        return original(left, right) * (1 + 1e-6) if is_long else original(left, right)

    monkeypatch.setattr(cupy.ndarray, "__matmul__", changed)


def small_densities_in_j(cupy, monkeypatch):
    """The engine's first pass screens the density far too hard."""
    from gpu4pyscf_on_host import coulomb

    def change(original, out, *rest):
        original(out, *rest)
        coulomb._contents[out][np.abs(coulomb._contents[out]) < 1e-5] = 0

    change_c_function(monkeypatch, "dm_to_Rt", change)


def edit_kernel(cupy, monkeypatch, old, new):
    original = device.kernel_source
    assert any(old in original(name) for name in device.KERNEL_SOURCES)
    monkeypatch.setattr(device, "kernel_source", lambda name: original(name).replace(old, new))


#: By name: what the message must mention, the function that injects the fault, and its arguments.
FAULTS = {
    "contracted shells with a fitting function above s": ("three-centre", contracted_shells_above_s),
    "one integral": ("sum of all three-centre", one_integral),
    "the end of a block of the grid": ("grid", end_of_a_block),
    "hard screening on the grid": ("grid", hard_screening),
    "some weights of the grid": ("electrons on the grid", lost_weights),
    "small overlaps": ("overlap", small_overlaps),
    "large eigenproblems in float32": ("eigenvectors", in_float32, "eigh", 65),
    "Cholesky's factors in float32": ("Cholesky", in_float32, "cholesky", 1),
    "long products": ("GPU", long_products),
    "small densities in J": ("two passes for J", small_densities_in_j),
    "the end of long residuals": ("precondition", edit_kernel, "x < length; x +=", "x < length && x < 260; x +="),
    "the functional in thin densities": ("functional", edit_kernel, "EMPTY 1e-14", "EMPTY 1e-6"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gives_no_number_and_stores_nothing(name, standin, monkeypatch, rsrpa, tmp_path):
    mention, inject, *arguments = FAULTS[name]
    inject(standin, monkeypatch, *arguments)
    flags = "--basis", "6-31+G*", "--precision", "light", "--device", "gpu", "--store", tmp_path, "--json"
    if "residuals" in name:  # which only that solver has
        flags += "--solver", "subspace", "--truncate", "none", "--no-symmetry"
    status, data, message = rsrpa("interaction", GEOMETRIES / "water_dimer.xyz", *flags)
    assert status == 1 and not data["interaction"], data["interaction"]
    assert [error["type"] for error in data["errors"].values()] == ["DeviceError"] and mention in message
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
