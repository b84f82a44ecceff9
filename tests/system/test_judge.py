"""The molecule that a structure stands for, where it states no charges and no fragments."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.collections import g2, s22
from molecules import SAMPLES, make_jobs

import rsrpa_gpu as rs
from rsrpa_gpu.units import PER_HARTREE

TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
TRIANGLE = np.array([[np.sin(angle), 0, np.cos(angle)] for angle in np.radians([0, 120, 240])])


def star(centre, corner, bond, shape=TETRAHEDRON):
    return Atoms([centre, *[corner] * len(shape)], [(0, 0, 0), *(bond * shape)])


def at(atoms, z):
    atoms = atoms.copy()
    atoms.translate((0, 0, z))
    return atoms


def line(symbols, *heights):
    return Atoms(symbols, [(0, 0, z) for z in heights])


AMMONIUM = star("N", "H", 1.03)
NITRATE = star("N", "O", 1.26, TRIANGLE)
FORMATE = Atoms("CO2H", [(0, 0, 0), (1.13, 0, 0.56), (-1.13, 0, 0.56), (0, 0, -1.12)])
#: Its oxygen faces down, and the first hydrogen of the donor does.
WATER = Atoms("OH2", [(0, 0, 0), (0.757, 0, 0.586), (-0.757, 0, 0.586)])
DONOR = Atoms("OH2", [(0, 0, 0), (0, 0, -0.98), (0.93, 0, 0.24)])
HYDROXYL = line("OH", 0, -0.97)
AMMONIA = Atoms("NH3", [(0, 0, 0), *(0.94 * TRIANGLE[:, [0, 2, 1]] + (0, 0, -0.38))])
GUANIDINIUM = star("C", "N", 1.33, TRIANGLE) + Atoms(
    "H6", [1.33 * arm + 1.01 * -other for arm in TRIANGLE for other in TRIANGLE if other is not arm and arm @ other < 0]
)


def job(source, counterpoise=True, **options):
    return make_jobs(source, "HF", "def2-SVP", options, counterpoise)[0]


def states(source, **options):
    return sorted((part.formula, part.charge, part.spin) for part in job(source, **options).fragments)


PLAIN = {
    "a salt bridge": (FORMATE + at(GUANIDINIUM, 4.6), [("CH6N3", 1, 0), ("CHO2", -1, 0)]),
    "an ammonium": (AMMONIUM + at(WATER, 3), [("H2O", 0, 0), ("H4N", 1, 0)]),
    "its chloride": (AMMONIUM + line("Cl", 3.2), [("Cl", -1, 0), ("H4N", 1, 0)]),
    "its nitrate": (AMMONIUM + at(NITRATE, 4), [("H4N", 1, 0), ("NO3", -1, 0)]),
    "a sulfate": (star("S", "O", 1.49) + at(DONOR, 3.6), [("H2O", 0, 0), ("O4S", -2, 0)]),
    "a borate": (star("B", "F", 1.4) + line("Ar", 4), [("Ar", 0, 0), ("BF4", -1, 0)]),
    "sodium on a carboxylate": (FORMATE + line("Na", 2.5), [("CHO2", -1, 0), ("Na", 1, 0)]),
    "magnesium on one": (FORMATE + line("Mg", 2.2), [("CHO2", -1, 0), ("Mg", 2, 0)]),
    "ions that a water parts": (
        line("Na", -2.3) + WATER + Atoms("Cl", [(2.5, 0, 1.9)]),
        [("Cl", -1, 0), ("H2NaO", 1, 0)],
    ),
    "water on a salt": (line("ClNa", -4.7, -2.3) + WATER, [("ClNa", 0, 0), ("H2O", 0, 0)]),
    "water on a cluster of sodium": (
        at(star("Na", "Na", 3.2, -TRIANGLE[[0, 1, 2]]), -5) + at(WATER, -2.6),
        [("H2O", 0, 0), ("Na4", 0, 0)],
    ),
    "water on gold": (line("Au2", -4.7, -2.2) + WATER, [("Au2", 0, 0), ("H2O", 0, 0)]),
    "a cluster of beryllium": (Atoms("Be3", 1.3 * TRIANGLE), [("Be", 0, 0)] * 3),
    "a halogen bond": (AMMONIA + line("BrCl", 2.25, 4.5), [("BrCl", 0, 0), ("H3N", 0, 0)]),
    "a stronger one": (AMMONIA + line("ICl", 2.3, 4.8), [("ClI", 0, 0), ("H3N", 0, 0)]),
    "a strong hydrogen bond": (AMMONIA + line("HF", 1.25, 2.3), [("FH", 0, 0), ("H3N", 0, 0)]),
    "a radical that gives a hydrogen bond": (line("OH", -2.9, -1.9) + WATER, [("H2O", 0, 0), ("HO", 0, 1)]),
    "methyl that takes one": (molecule("CH3") + line("HF", 2.2, 3.1), [("CH3", 0, 1), ("FH", 0, 0)]),
    "NO that takes one": (line("NO", 0, -1.15) + at(DONOR, 3.2), [("H2O", 0, 0), ("NO", 0, 1)]),
    "two atoms": (line("NaCl", 0, 2.4), [("Cl", 0, 1), ("Na", 0, 1)]),
}


@pytest.mark.parametrize("name", PLAIN)
def test_plain_structures_get_their_fragments_and_charges_in_any_order_and_frame(name):
    atoms, expected = PLAIN[name]
    assert states(atoms) == expected
    moved = atoms[np.random.default_rng(0).permutation(len(atoms))]
    moved.rotate(50, (1, 2, 3))
    assert states(moved) == expected
    has_ions = any(charge for _, charge, _ in expected)
    assert any("plainly ions" in note for note in job(atoms).notes) == has_ions
    assert job(atoms).origins["charge"] == ("the structure" if has_ions else "the default")
    assert job(atoms, counterpoise=False).whole.charge == sum(charge for _, charge, _ in expected)


DOUBTFUL = {
    "hydroxide": (HYDROXYL + at(DONOR, 2.6), "--fragment-charges=-1,0 for the ion, or --fragment-charges=0,0"),
    "chloride": (line("Cl", 0) + at(DONOR, 3.1), "--fragment-charges=-1,0"),
    "nitrate": (NITRATE + at(DONOR, 4.1), "--fragment-charges=-1,0"),
    "sodium": (line("Na", -2.25) + WATER, "--fragment-charges=1,0"),
    "zinc": (line("Zn", -1.9) + WATER, "--fragment-charges=2,0"),
    "a carboxylate without its hydrogens": (FORMATE[:3] + line("CC", -1.5, -3.0) + line("Ar", 5), "hydrogens"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubt_is_refused_with_the_flag_that_settles_it(name):
    atoms, remedy = DOUBTFUL[name]
    with pytest.raises(rs.InputError, match=remedy):
        job(atoms)
    with pytest.raises(rs.InputError, match="--charge"):
        job(atoms, counterpoise=False)
    assert [charge for _, charge, _ in states(atoms, fragment_charges=[0, 0])] == [0, 0]
    assert job(atoms, counterpoise=False, charge=0).whole.charge == 0


def test_what_is_stated_is_never_overruled():
    pair = FORMATE + at(AMMONIUM, 3.4)
    ions, radicals = [("CHO2", -1, 0), ("H4N", 1, 0)], [("CHO2", 0, 1), ("H4N", 0, 1)]
    assert states(pair, charge=0) == states(pair, charge=0, spin=0) == ions
    assert (
        states(pair, spin=2) == states(pair, fragment_spins=[1, 1]) == states(pair, fragment_charges=[0, 0]) == radicals
    )
    assert job(AMMONIUM, False, spin=1).whole.charge == job(AMMONIUM, False, charge=0).whole.charge == 0
    assert states(HYDROXYL + at(DONOR, 2.6), spin=1) == [("H2O", 0, 0), ("HO", 0, 1)]
    with pytest.raises(rs.InputError, match="Say which fragment"):
        job(pair, charge=1)


def test_no_molecule_or_radical_of_g2_and_no_dimer_of_s22_gets_a_charge():
    for atoms in (*g2, *s22):
        assert job(Atoms(atoms.numbers, atoms.positions), counterpoise=False).whole.charge == 0, atoms.symbols
    assert [len(job(Atoms(one.numbers, one.positions)).fragments) for one in s22] == [2] * 22


def test_a_flag_parts_or_joins_a_pair():
    borane = AMMONIA + at(star("B", "H", 1.2, TRIANGLE[:, [0, 2, 1]]), 1.7)
    with pytest.raises(rs.InputError, match="--part"):
        job(borane)
    assert states(borane, part="1-5") == states(borane, part="b-n") == [("BH3", 0, 0), ("H3N", 0, 0)]
    trimer = WATER + at(DONOR, -2.9) + line("Ar", 4)
    assert [state[0] for state in states(trimer, join="1-4")] == ["Ar", "H4O2"]
    for options, cause in (
        ({"part": "1"}, "takes pairs"),
        ({"part": "1-9"}, "no atom"),
        ({"join": "4-7"}, "6 angstrom"),
    ):
        with pytest.raises(rs.InputError, match=cause):
            job(trimer, **options)


def test_a_salt_bridge_and_a_metal_ion_from_pdb_files():
    """Stock PySCF gives the second with exact integrals."""
    assert states(SAMPLES / "ammonium_formate.pdb") == [("CHO2", -1, 0), ("H4N", 1, 0)]
    with pytest.warns(rs.RsrpaWarning, match=r"Mg \(\+2"):
        found = rs.interaction(SAMPLES / "magnesium_water.pdb", methods="HF", basis="STO-3G")
    assert found["HF"] * PER_HARTREE["kcal/mol"] == pytest.approx(-91.842, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "residue", "charge"), [("ZN", "ZN", 2), ("SOD", "SOD", 1), ("CL", "CL", -1), ("CA", "CA", 2)]
)
def test_an_ion_that_is_its_own_residue(tmp_path, name, residue, charge):
    text = (SAMPLES / "magnesium_water.pdb").read_text().replace("MG    MG", f"{name:4} {residue:>3}")
    (tmp_path / "a.pdb").write_text(text.replace("          MG", "").replace("-1.950", "-2.400"))
    assert job(tmp_path / "a.pdb").fragments[0].charge == charge


def test_a_transition_metal_ion_needs_its_charge_and_spin(tmp_path):
    (tmp_path / "a.pdb").write_text((SAMPLES / "magnesium_water.pdb").read_text().replace("MG", "FE"))
    with pytest.raises(rs.InputError, match=r"Fe .*--fragment-charges and --fragment-spins"):
        job(tmp_path / "a.pdb")


def test_an_ionic_solid_stays_whole():
    assert states(SAMPLES / "co_on_mgo.xyz") == [("CO", 0, 0), ("Mg9O9", 0, 0)]
    cube = Atoms("NaClClNaClNaNaCl", 2.6 * np.indices((2, 2, 2)).reshape(3, -1).T)
    with pytest.raises(rs.InputError, match="one connected"):
        job(cube)


def test_a_force_fields_name_is_not_taken_for_a_metal(tmp_path):
    atoms = molecule("CH3OH")
    names = ["CA", *atoms.symbols[1:]]
    (tmp_path / "a.xyz").write_text("".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in zip(names, atoms.positions)))
    with pytest.raises(rs.InputError, match="bond lengths of C, and not of Ca"):
        job(tmp_path / "a.xyz", counterpoise=False)


@pytest.mark.parametrize("pair", ["H2 H2", "H2O H2O", "N2 N2", "Ar CO", "HF HF", "hf hf", "CH4 Ar", "Ar2 He", "NO He"])
def test_a_curve_of_molecules_asks_for_a_file(rsrpa, pair):
    status, _, message = rsrpa("curve", *pair.split(), "--dry-run")
    assert status == 2 and "looks like a molecule" in message and "rsrpa curve FILE" in message


@pytest.mark.parametrize("pair", ["Hf Hf", "ar AR", "He1 He2", "2 10", "D H"])
def test_a_curve_of_atoms_takes_any_spelling(rsrpa, pair):
    assert rsrpa("curve", *pair.split(), "--basis", "def2-SVP", "--dry-run")[0] == 0


def test_an_oxygen_atom_is_told_its_spin():
    with pytest.raises(rs.InstabilityError, match="--spin 2") as caught:
        rs.energy(Atoms("O"), basis="6-31G")
    assert "SOSEX" not in str(caught.value)
    assert "--fragment-spins 2,0" in job(line("OOHe", 0, 1.2, 4.5)).notes[0]
    assert not job(Atoms("O"), False, spin=0).notes


@pytest.mark.slow
def test_the_energy_of_a_salt_bridge():
    with pytest.warns(rs.RsrpaWarning, match="plainly ions"):
        found = rs.interaction(SAMPLES / "ammonium_formate.pdb", precision="light")
    assert 627.5095 * found["RSH+lrRPAx"] == pytest.approx(-127.5, abs=0.05)
