"""Files like those in other programs' bug reports. The energies are stock PySCF's, with exact integrals."""

import ase
import numpy as np
import pytest
from molecules import SAMPLES

import rsrpa_gpu as rs
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.units import BOHR_IN_ANGSTROM, PER_HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")


@pytest.mark.parametrize(
    ("name", "basis", "expected"),
    [
        ("h2_bohr.gjf", "6-31G", -1.12674),
        ("mg_water.pdb", "6-31G", -274.94363),
        ("hydroxide.xyz", "6-31G", -75.31166),
        ("o2_magmoms.xyz", "6-31G", -149.54546),
        ("hcn_dummy.gjf", "6-31G", -92.82784),
        ("hi.xyz", "def2-mTZVP", -297.14667),
        ("he1_he2.xyz", "He1=cc-pVTZ,He2=sto-3g", -5.668962),
        ("hi.xyz", "LANL2DZ", -11.726084),
        ("rn.xyz", "aug-cc-pVDZ-PP", -287.538820),
        ("h2_unit_cell.cif", "STO-3G", -1.116689),
        ("o2_magmom.xyz", "6-31G", -149.54546),
        ("water_unit_cell.cif", "STO-3G", -74.962947),
        ("water_boxed.cif", "STO-3G", -74.96295),
        ("water_molpro.inp", "STO-3G", -74.96295),
        ("water.molden", "STO-3G", -74.96295),
        ("water.mol2", "STO-3G", -74.96295),
    ],
)
def test_hartree_fock_energy(name, basis, expected):
    assert rs.energy(SAMPLES / name, "HF", basis=basis)["HF"].e_tot == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "expected", "last_digit"),
    [
        ("ar2_angs.coord", {"basis": "cc-pVDZ"}, 0.067, 1e-3),
        ("mg_water_eht.coord", {"fragment_charges": [2, 0]}, -94.35, 1e-2),
        ("lif_fragments.gjf", {}, -189.37, 1e-2),
        ("lif_fragments_commas.gjf", {}, -189.37, 1e-2),
        ("he3_fragments.gjf", {}, 0.015, 1e-3),
        ("h_h_singlet.psi4", {}, 0.0, 1e-4),  # s functions give no dispersion
    ],
)
def test_interaction_energy(name, options, expected, last_digit):
    found = rs.interaction(SAMPLES / name, **{"basis": "6-31G", **options})["RSH+lrRPAx"]
    assert found * PER_HARTREE["kcal/mol"] == pytest.approx(expected, abs=last_digit)


@pytest.mark.parametrize(
    ("name", "atoms", "charge", "spin", "first_distance"),
    [
        ("chrg/coord", "Li O H H", 1, None, 3.5 * BOHR_IN_ANGSTROM),
        ("hydroxide_charges.xyz", "O H", -1, None, 0.97907),
        ("o2_eht.coord", "O O", 0, 2, 2.28 * BOHR_IN_ANGSTROM),
        ("o2_qcelemental.xyz", "O O", 0, 2, 1.2),
        ("ch2_rad.sdf", "C H H", None, 2, 1.07541),
        ("he_ghost.inp", "He @He", 0, 0, 2),
        ("he_bq.gjf", "He @He", 0, 0, 2),
        ("he2.qcin", "He He", 0, 0, 3),
        ("he2_full.psi4", "He He", None, None, 3),
        ("he2_zmat.psi4", "He He", None, None, 3),
        ("w_zmat2.gjf", "O H H", 0, 0, 0.958),
        ("h2_integers.gjf", "H H", 0, 0, 0.74),
        ("he_ne.pdb", "He Ne", None, None, 3),
        ("hf_no_field.dat", "F H", None, None, 0.93),
        ("w.gro", "O H H", None, None, 0.96213),
        ("w_cryst.pdb", "O H H", None, None, 0.95792),
    ],
)
def test_what_is_read(name, atoms, charge, spin, first_distance):
    found = read_geometry(SAMPLES / name)
    assert " ".join("@" * centre.ghost + centre.element for centre in found.centres) == atoms
    assert (found.charge, found.spin) == (charge, spin)
    distance = np.linalg.norm(np.subtract(*(centre.position for centre in found.centres[:2])))
    assert distance * BOHR_IN_ANGSTROM == pytest.approx(first_distance, abs=1e-5)


def test_the_output_says_where_things_came_from(rsrpa):
    text = rsrpa("interaction", SAMPLES / "lif_fragments.gjf", "--basis", "6-31G", "--dry-run")[1]
    assert "charge from line 5; spin from line 5; unit angstrom, from the format; fragments from the file" in text
    data = rsrpa("energy", SAMPLES / "chrg" / "coord", "--spin", "2", "--dry-run", "--json")[1]
    expected = {"charge": ".CHRG", "spin": "the options", "unit": "bohr, from the format"}
    assert data["dry_run"][0]["system"]["origins"] == expected


def test_formal_charges_settle_those_of_the_fragments(rsrpa):
    system = rsrpa("interaction", SAMPLES / "mg_water.pdb", "--dry-run", "--json")[1]["dry_run"][0]["system"]
    assert [(part["formula"], part["charge"]) for part in system["fragments"]] == [("H2O", 0), ("Mg", 2)]
    status, _, message = rsrpa("interaction", SAMPLES / "mg_water_eht.coord")
    assert status == 2 and "--fragment-charges" in message


def test_a_drawing_is_refused_and_a_lost_point_is_noted(rsrpa):
    status, _, message = rsrpa("energy", SAMPLES / "methanol_2d.mol")
    assert status == 2 and "drawing" in message and "hydrogen" in message
    assert "(H, line 4) is 757 angstrom" in rsrpa("energy", SAMPLES / "lost_point.xyz", "--dry-run")[1]


def test_atoms_of_ase_and_dictionaries_of_qcelemental():
    import qcelemental

    oxygen = ase.Atoms("O2", [(0, 0, 0), (0, 0, 1.2)], info={"spin": 3}, pbc=True)
    assert read_geometry(oxygen).spin == 2
    molecule = qcelemental.models.Molecule.from_data("He 0 0 0\n--\n@He 0 0 3\n--\n2H 0 3 0")
    found = read_geometry(molecule.dict())
    assert [centre.ghost for centre in found.centres] == [False, True, False] and found.fragments == ((0,), (2,))
    assert found.centres[2].mass == pytest.approx(2.0141, abs=1e-4)
