"""The distinct clusters stand for all, in whichever cell the crystal is given."""

from itertools import combinations, product

import cells
import numpy as np
import pytest
from ase.build import molecule
from cells import ANGSTROM, packing
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from rsrpa_gpu import InputError
from rsrpa_gpu.lattice.clusters import SAME_SHAPE, distinct_clusters
from rsrpa_gpu.lattice.packing import compound
from rsrpa_gpu.lattice.shapes import Shape, standard_pose
from rsrpa_gpu.system.skeleton import Skeleton

CUTOFFS = {2: 6.0 * ANGSTROM, 3: 4.4 * ANGSTROM}
CRYSTALS = {
    "argon": cells.argon,
    "ammonia": cells.ammonia,
    "carbon dioxide": cells.carbon_dioxide,
    "benzene": cells.benzene,
    "polar": cells.hydrogen_fluoride,
    "two kinds": lambda: cells.packed("H2O", "NH3", "H2O"),
}


def model_energy(molecules):
    """Between two molecules a sum over pairs of atoms, and among three a sum over triangles."""
    charges = [one.numbers**0.5 for one in molecules]
    sides = [cdist(first.positions, second.positions) for first, second in combinations(molecules, 2)]
    if len(molecules) == 2:
        return charges[0] @ (np.exp(-sides[0] / 2) - 5 / sides[0] ** 3) @ charges[1]
    ab, ac, bc = sides[0][:, :, None], sides[1][:, None], sides[2]
    return np.einsum("abc,a,b,c", np.cos(ab + ac + bc) / (ab * ac * bc), *charges)


def by_distinct_clusters(crystal, order):
    return sum(one.weight * model_energy(one.molecules) for one in distinct_clusters(crystal, order, CUTOFFS[order]))


def by_brute_force(crystal, order):
    def is_near(first, second):
        return 0 < cdist(first.positions, second.positions).min() <= CUTOFFS[order]

    shifts = np.array(list(product(range(-3, 4), repeat=3))) @ crystal.vectors
    everything = [Shape(one.numbers, one.positions + shift) for one in crystal.molecules for shift in shifts]
    total = 0.0
    for centre in crystal.molecules:
        for others in combinations([other for other in everything if is_near(centre, other)], order - 1):
            if order == 2 or is_near(*others):
                total += model_energy([centre, *others]) / order
    return total / len(crystal.molecules)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", CRYSTALS)
def test_the_sum_over_distinct_clusters_is_the_sum_by_brute_force(name, order):
    atoms = CRYSTALS[name]()
    expected = by_brute_force(packing(atoms, use_symmetry=False), order)
    assert abs(expected) > 1e-4
    for use_symmetry in (True, False):
        assert by_distinct_clusters(packing(atoms, use_symmetry), order) == pytest.approx(expected, rel=1e-9)


def table(crystal, order):
    rows = [
        (one.distance, model_energy(one.molecules), one.count)
        for one in distinct_clusters(crystal, order, CUTOFFS[order])
    ]
    return np.array(sorted(rows, key=lambda row: row[1]))


@pytest.mark.parametrize("name", ["argon", "ammonia", "polar", "two kinds"])
@pytest.mark.parametrize("use_symmetry", [True, False])
def test_every_cell_of_a_crystal_has_the_same_clusters(name, use_symmetry):
    atoms = CRYSTALS[name]()
    others = [atoms.repeat((2, 1, 1)), cells.skewed(atoms), cells.turned_and_shuffled(atoms.repeat((1, 1, 2)))]
    for order in CUTOFFS:
        expected = table(packing(atoms), order)
        for other in others:
            assert table(packing(other, use_symmetry), order) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("decimals", [3, 4])
def test_a_rounded_cif_has_the_same_clusters(tmp_path, decimals):
    shifted = cells.turned_and_shuffled(cells.ammonia())  # so that equivalent atoms are rounded differently
    (tmp_path / "rounded.cif").write_text(cells.cif_in_p1(shifted, decimals))
    rounded, exact = packing(tmp_path / "rounded.cif"), packing(cells.ammonia())
    assert rounded.space_group == "P2_13"
    for order in CUTOFFS:
        assert table(rounded, order) == pytest.approx(table(exact, order), abs=10 * 10.0**-decimals)


def test_a_shift_to_a_symmetric_place_gets_a_note():
    atoms = cells.ammonia()
    atoms.positions[-1, 0] += 0.005
    assert "moved by up to 0.004 angstrom, to have the symmetry P2_13" in packing(atoms).notes[0]


def test_a_molecule_that_is_really_displaced_makes_new_clusters():
    atoms = cells.argon().repeat((2, 1, 1))
    atoms.positions[0] += (0.03, 0.01, 0.0)
    assert len(distinct_clusters(packing(atoms), 2, 4 * ANGSTROM)) > 3
    assert by_distinct_clusters(packing(atoms), 2) == pytest.approx(by_brute_force(packing(atoms, False), 2), rel=1e-4)


def test_benzene_has_the_published_nearest_dimers():
    """Those of Shi et al., by the distance of their centres. See docs/crystals.md."""
    dimers = distinct_clusters(packing(cells.benzene()), 2, 6 * ANGSTROM)
    found = sorted(
        (np.linalg.norm(one.molecules[0].centre - one.molecules[1].centre) / ANGSTROM, one.count) for one in dimers
    )
    published = [(5.025, 4), (5.812, 4), (5.986, 4), (6.810, 2), (7.390, 2)]
    assert np.array(found[:5]) == pytest.approx(np.array(published), abs=6e-4)


def test_a_shell_on_the_cutoff_is_inside_as_a_whole():
    crystal = packing(cells.turned_and_shuffled(cells.argon()))
    assert [one.count for one in distinct_clusters(crystal, 2, 5.311 * ANGSTROM)] == [12, 6]
    assert [one.count for one in distinct_clusters(crystal, 3, 5.311 * ANGSTROM)] == [24, 36]


def poses(crystal, order, cutoff):
    clusters = distinct_clusters(crystal, order, cutoff * ANGSTROM)
    return {Shape.joined(standard_pose(one.molecules)).positions.tobytes() for one in clusters}


@pytest.mark.parametrize("name", ["argon", "ammonia", "carbon dioxide", "two kinds"])
def test_a_cluster_has_one_pose_for_any_cell_and_any_cutoff(name):
    atoms = CRYSTALS[name]()
    for order, cutoff in ((2, 5.0), (3, 4.0)):
        own = poses(packing(atoms), order, cutoff)
        assert own == poses(packing(cells.turned_and_shuffled(atoms.repeat((2, 1, 1)))), order, cutoff)
        assert own < poses(packing(atoms), order, cutoff + 1.5)


def test_mirror_images_are_one_shape_in_any_order_of_their_atoms():
    rng = np.random.default_rng(0)
    shape, order = Shape(np.array([1, 1, 1, 6, 6, 8]), 3 * rng.normal(size=(6, 3))), rng.permutation(6)
    mirror = -Rotation.random(random_state=rng).as_matrix()
    image = Shape(shape.numbers[order], shape.positions[order] @ mirror + 5)
    assert shape.rotation_onto(image, SAME_SHAPE) == pytest.approx(mirror)


def test_equal_distances_do_not_make_equal_shapes():
    """These two rulers measure the same fifteen lengths."""
    rulers = [0, 1, 4, 10, 12, 17], [0, 1, 8, 11, 13, 17]
    first, second = (Shape(np.full(6, 2), np.outer(marks, [1.0, 0, 0])) for marks in rulers)
    assert np.sort(first.distances, axis=None) == pytest.approx(np.sort(second.distances, axis=None))
    assert first.rotation_onto(second, SAME_SHAPE) is None


def test_isomers_are_other_compounds_and_conformers_are_not():
    def kind(atoms):
        return compound(Skeleton.of(atoms.get_chemical_symbols(), atoms.positions * ANGSTROM))

    twisted = molecule("CH3CH2OH")[::-1]
    twisted.rattle(0.03, seed=1)
    assert kind(twisted) == kind(molecule("CH3CH2OH")) != kind(molecule("CH3OCH3"))


def test_a_cutoff_with_too_many_clusters_is_refused():
    with pytest.raises(InputError, match="Shorten"):
        distinct_clusters(packing(cells.hydrogen_fluoride()), 3, 20 * ANGSTROM)
