"""The classical model against known lattice sums, and against plain sums of point charges."""

from dataclasses import replace

import cells
import numpy as np
import pytest
from ase.build import bulk
from cells import ANGSTROM, packing
from scipy.spatial.distance import cdist

from rsrpa_gpu import InstabilityError
from rsrpa_gpu.gradients.distributed import _harmonics
from rsrpa_gpu.lattice import dispersion, induction
from rsrpa_gpu.lattice.clusters import distinct_clusters
from rsrpa_gpu.lattice.coulomb import Coulomb
from rsrpa_gpu.lattice.kernel import FOR_ENERGY, FOR_FIELDS
from rsrpa_gpu.lattice.model import SHARPNESS, Model
from rsrpa_gpu.lattice.sites import Sites


def point(position, charge=0.0, dipole=(0, 0, 0), alpha=0.0):
    return Sites(
        np.array([position], dtype=float), np.array([[charge, *dipole, *np.zeros(36)]]), alpha * np.eye(3)[None]
    )


def from_charges(positions, charges, offsets):
    """Return sites with the multipoles of some charges [site, charge] around each, and random polarisabilities."""
    multipoles = np.array([own @ _harmonics(around) for own, around in zip(charges, offsets)])
    square = np.random.default_rng(0).normal(0, 0.2, (len(positions), 3, 3))
    return Sites(np.array(positions, dtype=float), multipoles, 2 * np.eye(3) + square + square.mT)


def random_sites(positions, seed):
    rng = np.random.default_rng(seed)
    charges = rng.normal(0, 0.15, (len(positions), 6))
    return from_charges(positions, charges - charges.mean(), rng.normal(0, 0.6, (len(positions), 6, 3)))


def in_crystal(molecules, vectors, *damping_and_split):
    return Coulomb.in_crystal(molecules, vectors, FOR_ENERGY, *damping_and_split)


@pytest.mark.parametrize(
    ("structure", "constant"),
    [("rocksalt", 1.747564594633), ("cesiumchloride", 1.762674773071), ("zincblende", 1.638055053389)],
)
def test_madelung_constants(structure, constant):
    atoms = bulk("NaCl", structure, a=10.0)
    ions = [point(position, charge) for position, charge in zip(atoms.positions, (1, -1))]
    assert -in_crystal(ions, atoms.cell[:]).energy() * atoms.get_distance(0, 1, mic=True) == pytest.approx(
        constant, 1e-9
    )


def test_a_cubic_lattice_of_dipoles_has_the_field_of_lorentz_and_the_response_of_clausius_and_mossotti():
    site, vectors, lorentz = point([1, 2, 3], dipole=[0, 0.6, 0.8], alpha=30), 8 * np.eye(3), 4 * np.pi / 3 / 8**3
    assert in_crystal([site], vectors).energy() == pytest.approx(-lorentz / 2, 1e-8)
    assert induction.of_crystal([site], vectors, np.inf) == pytest.approx(-15 * lorentz**2 / (1 - 30 * lorentz), 1e-8)
    with pytest.raises(InstabilityError, match="without bound"):
        induction.of_crystal([point([0, 0, 0], dipole=[0, 0, 1], alpha=1.01 / lorentz)], vectors, np.inf)


def test_each_multipole_is_another_term_of_the_interaction_of_small_clouds_of_charges():
    """With all up to the octupole, the error falls with the fourth power of the clouds' size."""
    rng, centres = np.random.default_rng(1), np.array([[[0, 0, 0], [0, 1, 2]], [[6, 1, 0], [5, 3, 1]]])
    charges, offsets, errors = rng.normal(size=(2, 2, 5)), rng.normal(size=(2, 2, 5, 3)), []
    for size in (0.02, 0.04):
        molecules = [from_charges(*own) for own in zip(centres, charges, size * offsets)]
        first, second = (centres[:, :, None] + size * offsets).reshape(2, -1, 3)
        exact = charges[0].ravel() @ (1 / cdist(first, second)) @ charges[1].ravel()
        errors.append(Coulomb.in_cluster(molecules, FOR_ENERGY).energy() - exact)
    assert errors[1] / errors[0] == pytest.approx(16, 0.1) and abs(errors[1]) < 1e-6


def test_a_cluster_may_be_turned():
    molecules = [random_sites([[0, 0, 0], [0, 1, 2]], 1), random_sites([[6, 1, 0], [5, 3, 1], [7, 0, -1]], 2)]
    turn = np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]
    turned = [molecule.turned(turn) for molecule in molecules]
    energies = [Coulomb.in_cluster(own, FOR_ENERGY).energy() for own in (molecules, turned)]
    assert energies[1] == pytest.approx(energies[0], 1e-12)
    assert induction.of_cluster(turned, 0.5) == pytest.approx(induction.of_cluster(molecules, 0.5), 1e-12)


@pytest.fixture(scope="module")
def polar():
    crystal = packing(cells.packed("H2O", "NH3"))
    return Model(crystal, tuple(random_sites(one.positions, k) for k, one in enumerate(crystal.molecules)))


@pytest.mark.parametrize("sharpness", [np.inf, 0.5])
def test_ewalds_sum_does_not_depend_on_its_split(polar, sharpness):
    first, second = (in_crystal(polar.molecules, polar.packing.vectors, sharpness, split) for split in (0.2, 0.35))
    assert first.energy() == pytest.approx(second.energy(), abs=1e-10)
    assert first.fields() == pytest.approx(second.fields(), abs=1e-10)
    first, second = (
        Coulomb.in_crystal(polar.molecules, polar.packing.vectors, FOR_FIELDS, sharpness, a) for a in (0.1, 0.35)
    )
    assert first.fields() == pytest.approx(second.fields(), abs=1e-10)
    assert first.dipole_fields == pytest.approx(second.dipole_fields, abs=1e-10)


def test_a_field_is_the_slope_of_the_energy_by_a_dipole(polar):
    def with_dipole(size):
        multipoles = polar.molecules[0].multipoles.copy()
        multipoles[1, 1:4] += size * direction
        return in_crystal([replace(polar.molecules[0], multipoles=multipoles), polar.molecules[1]], vectors, 0.5)

    direction, vectors = np.array([0.6, 0, 0.8]), polar.packing.vectors
    less, same, more = map(with_dipole, (-1, 0, 1))
    assert (less.energy() - more.energy()) / 2 == pytest.approx(same.fields()[1] @ direction, 1e-9)
    of_dipoles = Coulomb.in_crystal(polar.molecules, vectors, FOR_FIELDS, 0.5).dipole_fields
    assert more.fields() - same.fields() == pytest.approx(of_dipoles[:, :, 1] @ direction, abs=1e-12)


def test_a_polar_crystal_has_one_energy_for_any_cell(polar):
    crystal, (a, b, c) = polar.packing, polar.packing.vectors
    assert np.linalg.norm(Sites.joined(polar.molecules).total_dipole) > 0.3
    shifts = [(0, 0 * a), (1, 3 * b - c), (0, a + c), (1, a)]  # two cells' molecules, taken from far apart
    molecules = tuple(crystal.molecules[k].shifted(shift) for k, shift in shifts)
    double = replace(
        crystal, vectors=np.array([2 * a, b + 2 * a, c - b]), molecules=molecules, shares=dict.fromkeys(range(4), 0.25)
    )
    other = Model(double, tuple(polar.molecules[k].shifted(shift) for k, shift in shifts))
    assert min(map(abs, (*polar.all_pairs(), *polar.beyond_pairs()[1:]))) > 1e-6
    assert other.all_pairs() == pytest.approx(polar.all_pairs(), 1e-8)
    assert other.beyond_pairs() == pytest.approx(polar.beyond_pairs(), 1e-8)


def test_the_sum_over_pairs_does_not_depend_on_where_its_continuum_starts(polar, monkeypatch):
    near = polar.all_pairs().induction
    monkeypatch.setattr(induction, "_DAMPED_REACH", 16.0)
    monkeypatch.setattr(induction, "_PAIR_REACH", 24 * ANGSTROM)
    assert replace(polar).all_pairs().induction == pytest.approx(near, abs=1e-7)


def test_the_dispersion_of_a_face_centred_lattice_has_the_known_sums():
    """Σ r⁻⁶ is Lennard-Jones and Ingham's 14.45392. Axilrod's triangles give 19.18 for each atom."""
    crystal, atom, nearest = packing(cells.argon()), [point([0, 0, 0], alpha=1)], 5.311 / 2**0.5 * ANGSTROM
    assert dispersion.of_all_pairs(atom, crystal) * nearest**6 == pytest.approx(-14.45392 / 2, 1e-4)
    assert dispersion.of_all_triples(atom, crystal) * nearest**9 == pytest.approx(0.75 * 19.18, 0.025)


@pytest.fixture(scope="module")
def without_dipoles():
    """Carbon dioxide, whose plain sums converge."""
    crystal, molecules = packing(cells.carbon_dioxide()), []
    for one in crystal.molecules:
        charges = np.where(one.numbers == 6, 0.6, -0.3)
        molecules.append(Sites.joined([point(x, q, alpha=6) for x, q in zip(one.positions, charges)]))
    return Model(crystal, tuple(molecules))


def test_the_clusters_of_the_model_add_up_to_its_lattice_sums(without_dipoles):
    def summed(order, cutoff):
        clusters = distinct_clusters(without_dipoles.packing, order, cutoff * ANGSTROM)
        return sum(one.weight * np.array(without_dipoles.of_cluster(one)) for one in clusters)

    assert summed(2, 20) == pytest.approx(np.array(without_dipoles.all_pairs()), 5e-3)
    assert summed(3, 8)[-1] == pytest.approx(without_dipoles.beyond_pairs().dispersion, 0.03)


def test_the_middle_of_a_large_ball_is_polarised_as_the_crystal_is(without_dipoles):
    crystal, molecules, sharpness = without_dipoles.packing, without_dipoles.molecules, SHARPNESS
    ball = [molecules[0], *(molecules[k].shifted(shift) for k, shift in crystal.around(0, 14 * ANGSTROM))]
    coulomb = Coulomb.in_cluster(ball, FOR_FIELDS, sharpness)
    fields, dipoles = coulomb.fields(), np.zeros((len(coulomb.sites), 3))
    couplings = coulomb.dipole_fields
    for _ in range(15):
        dipoles = 6 * (fields + np.tensordot(couplings, dipoles, 2))
    middle = -np.vdot(dipoles[:3], fields[:3]) / 2
    assert middle == pytest.approx(induction.of_crystal(molecules, crystal.vectors, sharpness), 0.02)


def test_a_large_cell_gives_the_same_in_blocks_and_by_iteration(polar, monkeypatch):
    expected = polar.all_pairs()
    monkeypatch.setattr("rsrpa_gpu.lattice.coulomb._BLOCK", 300)
    monkeypatch.setattr("rsrpa_gpu.lattice.coulomb._SPLIT_VOLUME", 2.0)
    assert replace(polar).all_pairs() == pytest.approx(expected, 1e-8)
    monkeypatch.undo()
    whole = induction.of_crystal(polar.molecules, polar.packing.vectors, 0.5)
    monkeypatch.setattr(induction, "_LARGEST_DENSE", 0)
    assert induction.of_crystal(polar.molecules, polar.packing.vectors, 0.5) == pytest.approx(whole, 1e-9)
    soft = [replace(one, polarisabilities=40 * one.polarisabilities) for one in polar.molecules]
    with pytest.raises(InstabilityError):
        induction.of_crystal(soft, polar.packing.vectors, 0.5)


def test_a_cell_that_is_mostly_empty_has_the_energy_of_its_cluster():
    molecules = [random_sites([[0, 0, 0], [0, 1, 2]], 1), random_sites([[6, 1, 0], [5, 3, 1]], 2)]
    alone = Coulomb.in_cluster(molecules, FOR_ENERGY).energy()
    assert in_crystal(molecules, 390 * np.eye(3)).energy() == pytest.approx(alone, abs=1e-7)
