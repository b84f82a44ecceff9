"""Which crystals are taken as molecules, and which are refused by name."""

import cells
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.collections import g2, s22
from cells import ANGSTROM, packed

from rsrpa_gpu import InputError
from rsrpa_gpu.crystals.reading import Reading
from rsrpa_gpu.files.crystals import read_cells
from rsrpa_gpu.system.lewis import formal_charges
from rsrpa_gpu.system.skeleton import Skeleton


def read(atoms, **reading):
    return Reading(**reading).packing(read_cells(atoms)[0], use_symmetry=True)


def without_hydrogens(name, count=None):
    atoms = molecule(name)
    del atoms[np.flatnonzero(atoms.numbers == 1)[:count]]
    return atoms


def tetrahedron(centre, corner, bond):
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * bond / 3**0.5
    return Atoms([centre, *[corner] * 4], [(0, 0, 0), *corners])


def test_molecules_that_the_cell_cuts_are_joined():
    found = read(cells.turned_and_shuffled(cells.benzene()))
    assert (found.space_group, found.shares, found.notes) == ("Pbca", {0: 1.0}, ())
    assert [one.formula for one in found.molecules] == ["C6H6"] * 4
    assert [one.distances.max() / ANGSTROM for one in found.molecules] == pytest.approx([4.94] * 4)


def test_fluorine_is_one_molecule_and_iodine_is_not_a_network():
    for element, bond, contact in (("F", 1.49, 2.8), ("I", 2.72, 3.45)):
        atoms = Atoms([element] * 2, [(0, 0, 0), (0, 0, bond)], cell=[4.3, 4.3, bond + contact], pbc=True)
        assert [one.formula for one in read(atoms).molecules] == [f"{element}2"]


def test_every_ordinary_molecule_has_a_neutral_lewis_structure():
    exceptions = ("CH2_s1A1d", "SiH2_s1A1d", "P2", "SiO")  # which exist in the gas alone
    closed = [
        g2[name] for name in g2.names if not g2[name].get_initial_magnetic_moments().any() and name not in exceptions
    ]
    closed = [atoms for atoms in closed if not {"Li", "Na", "Be"} & set(atoms.symbols)]
    closed += [s22[name] for name in s22.names]
    assert len(closed) > 120
    charges = [formal_charges(Skeleton.of(list(one.symbols), one.positions * ANGSTROM)) for one in closed]
    assert [str(one.symbols) for one, own in zip(closed, charges) if own is None or own.sum()] == []


REFUSED = {
    "diamond": (lambda: bulk("C"), "network or a polymer"),
    "a metal": (lambda: bulk("Cu"), "network or a polymer"),
    "a chain": (lambda: Atoms("S2", [(0, 0, 0), (1.2, 0, 1.65)], cell=[5, 5, 3.3], pbc=True), "network or a polymer"),
    "rock salt": (lambda: bulk("NaCl", "rocksalt", a=5.64), "is a salt of Na"),
    "ammonium chloride": (
        lambda: packed(tetrahedron("N", "H", 1.03), Atoms("Cl")),
        "is a salt, with the ions H4N and Cl",
    ),
    "a sulfate": (
        lambda: packed(*[tetrahedron("N", "H", 1.03)] * 2, tetrahedron("S", "O", 1.47), spacing=5),
        "is a salt, with the ions H4N and O4S",
    ),
    "ice without hydrogens": (lambda: packed(Atoms("O"), Atoms("O"), spacing=2.8), "missing hydrogens"),
    "benzene without hydrogens": (lambda: packed(without_hydrogens("C6H6"), spacing=7), "missing hydrogens"),
    "benzene short of two": (lambda: packed(without_hydrogens("C6H6", 2), spacing=7), "missing hydrogens"),
    "ethane without hydrogens": (lambda: packed(without_hydrogens("C2H6")), "missing hydrogens"),
    "ethene without hydrogens": (lambda: packed(without_hydrogens("C2H4")), "missing hydrogens"),
    "acetamide short of two": (lambda: packed(without_hydrogens("CH3CONH2", 2), spacing=7), "missing hydrogens"),
    "a hydrate whose water has none": (lambda: packed("CH3OH", Atoms("O"), spacing=5), "missing hydrogens"),
    "a radical": (lambda: packed("NO"), "radical|open shell"),
    "oxygen": (lambda: packed("O2"), "O2 is an open shell"),
    "an atom twice": (lambda: cells.ammonia() + cells.ammonia()[:1], "disorder"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_done_rightly_is_refused_by_name(name):
    build, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read(build())


def test_the_valence_check_can_be_turned_off_but_for_open_shells():
    with pytest.raises(InputError, match="no-valence-check"):
        read(packed("CH2_s1A1d"))
    assert read(packed("CH2_s1A1d"), valence_check=False).molecules[0].formula == "CH2"
    with pytest.raises(InputError, match="open shell"):
        read(packed("CH3"), valence_check=False)


def test_a_molecule_of_a_transition_metal_gets_a_note():
    assert "O4Os cannot be checked" in read(packed(tetrahedron("Os", "O", 1.71), spacing=5.5)).notes[0]


def test_short_bonds_to_hydrogen_are_noted_and_can_be_set_to_standard_lengths():
    water = molecule("H2O")
    for hydrogen in (1, 2):
        water.set_distance(0, hydrogen, 0.82, fix=0)
    assert read(packed("H2O")).notes == ()
    assert "0.82 angstrom" in read(packed(water)).notes[0] and "--standard-hydrogens" in read(packed(water)).notes[0]
    mended = read(packed(water), standard_hydrogens=True)
    assert mended.molecules[0].distances[0, 1:] / ANGSTROM == pytest.approx([0.983] * 2)
    assert mended.molecules[0].distances[1, 2] / ANGSTROM == pytest.approx(water.get_distance(1, 2) * 0.983 / 0.82)
    assert [note[:30] for note in mended.notes] == ["Bonds to hydrogen were set to "]
