"""CIF, mmCIF and PDB files, which are read in one way for a molecule and for a crystal."""

import cells
import numpy as np
import pytest
from ase import Atoms
from molecules import SAMPLES

import rsrpa_gpu as rs
from rsrpa_gpu.crystals.reading import Reading
from rsrpa_gpu.files.crystals import read_cells
from rsrpa_gpu.files.reading import read_frames, read_geometry
from rsrpa_gpu.system.geometry import Residue
from rsrpa_gpu.units import BOHR_IN_ANGSTROM, PER_HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")


@pytest.fixture
def edited(tmp_path):
    def edit(name, *changes):
        text = (SAMPLES / name).read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return edit


def packing(source, **reading):
    return Reading(**reading).packing(read_cells(source)[0], use_symmetry=True)


def content(source, **reading):
    """Return the molecules of the primitive cell, and the cubic angstrom of each."""
    found = packing(source, **reading)
    volume = found.volume * BOHR_IN_ANGSTROM**3 / len(found.molecules)
    return sorted(one.formula for one in found.molecules), round(volume, 2)


@pytest.mark.parametrize(("name", "expected"), [("capital_types.cif", -947.711487), ("mmcif.cif", -271.653990)])
def test_energies_are_stock_pyscfs(name, expected):
    assert rs.energy(SAMPLES / name, "HF", basis="STO-3G", integrals="exact")["HF"].e_tot == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("name", ["only_location_B.pdb", "cut_from_protein.pdb"])
def test_waters_from_a_protein(name):
    found = rs.interaction(SAMPLES / name, methods="HF", basis="STO-3G")
    assert found["HF"] * PER_HARTREE["kcal/mol"] == pytest.approx(-1.528, abs=1e-3)
    assert any("partly occupied" in note or "cut from their crystal" in note for note in found.notes)


def test_waters_that_exclude_each_other_are_refused(edited):
    with pytest.raises(rs.InputError, match=r"HOH A2 and HOH A3 are partly occupied"):
        read_geometry(SAMPLES / "half_waters.pdb")
    assert "partly occupied" in read_geometry(edited("half_waters.pdb", ("   2.200", "   3.200"))).notes[0]


def test_residues_and_chains_stay_with_the_atoms():
    centres = read_geometry(SAMPLES / "cut_from_protein.pdb").centres
    assert [(centre.residue, centre.name) for centre in centres[2:4]] == [
        (Residue("HOH", "52", "A"), "H2"),
        (Residue("HOH", "52A", "A"), "O"),
    ]
    assert read_geometry(SAMPLES / "mmcif.cif").centres[0].residue == Residue("MG", "1", "A")


def test_atoms_keep_their_order_where_residues_are_mixed(edited):
    path = edited("magnesium_water.pdb", ("H1  HOH A   2", "H1   MG A   1"))
    assert [centre.element for centre in read_geometry(path).centres] == ["Mg", "O", "H", "H"]


def test_the_models_of_an_mmcif_are_frames(edited):
    second = "HETATM 5 HE HE . HE A . ? 0 0 0 1.00 20.0 0 1 A 2\n"
    frames = read_frames(edited("mmcif.cif", ("2 A 1\n#", f"2 A 1\n{second}#")))
    assert [(len(frame.centres), frame.charge) for frame in frames] == [(4, 2), (1, None)]


def test_deuterium_leaves_the_other_masses_alone():
    assert [centre.mass for centre in read_geometry(SAMPLES / "deuterium_chloride.cif").centres] == [2.01410178, None]
    found = rs.frequencies(SAMPLES / "deuterium_chloride.cif", "HF", basis="STO-3G")
    assert found["HF"].wavenumbers == pytest.approx([2421.9], abs=0.1)


NAME = "_symmetry_space_group_name_H-M 'F 4/m -3 2/m'\n"
NUMBER = "_symmetry_Int_Tables_number 225\n"


@pytest.mark.parametrize("statement", [NAME, NUMBER, "_space_group_name_Hall '-F 4 2 3'\n"])
def test_listed_operators_are_held_to_whatever_names_the_group(edited, statement):
    path = edited("identity_and_full_name.cif", (NAME + NUMBER, statement))
    with pytest.raises(rs.InputError, match="not the whole of its space group, F m -3 m"):
        read_cells(path)
    with pytest.raises(rs.InputError, match="periodic"):
        read_geometry(path)
    path.write_text(path.read_text() + "Ar2 Ar 0 0.5 0.5\nAr3 Ar 0.5 0 0.5\nAr4 Ar 0.5 0.5 0\n")
    assert content(path) == (["Ar"], 37.45)


@pytest.mark.parametrize(
    ("full", "short"),
    [
        ("F 4/m -3 2/m", "Fm-3m"),
        ("P 21/a -3", "Pa-3"),
        ("I 4/m 2/m 2/m", "I4/mmm"),
        ("P2/m2/m2/m", "Pmmm"),
        ("P 42/m 21/n 2/m", "P42/mnm"),
    ],
)
def test_a_full_symbol_is_its_short_one(edited, full, short):
    changes = (
        ("loop_\n_symmetry_equiv_pos_as_xyz\n'x,y,z'\n", ""),
        (NUMBER, ""),
        ("Ar 0 0 0", "He 0.1 0.2 0.35"),
        ("5.311", "15"),
    )
    one, other = (
        read_cells(edited("identity_and_full_name.cif", *changes, ("F 4/m -3 2/m", name)))[0] for name in (full, short)
    )
    assert len(one.numbers) >= 8 and one.positions == pytest.approx(other.positions)


def test_cartesian_sites_are_in_the_frame_of_their_matrix(edited):
    found = read_cells(SAMPLES / "cartesian_c_along_z.cif")[0]
    matrix = np.array([[5.312592, 0, 0], [0, 5.6, 0], [-1.423505, 0, 6]])
    oxygen = np.linalg.solve(matrix, [0.69638, 0.67317, 0.63835])
    assert found.fractions[found.numbers == 8][0] == pytest.approx(oxygen)
    with pytest.raises(rs.InputError, match="gives no matrix"):
        read_cells(edited("cartesian_c_along_z.cif", ("_atom_sites_Cartn_tran_matrix", "_other")))
    with pytest.raises(rs.InputError, match="does not fit"):
        read_cells(edited("cartesian_c_along_z.cif", ("-1.423505", "1.423505")))


UREA = (["CH4N2O"] * 2, 72.53)
FORMULA = "_chemical_formula_sum 'C H4 N2 O'\n"
TWICE = "_diffrn_radiation_wavelength 0.0251\n" * 2


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("short_hydrogen_bond.cif", [], (["C5H5N", "CH2O2"], 140.98)),
        ("full_symbol.cif", [], (["Cl2"] * 2, 55.05)),
        ("argon_oblique.xyz", [], (["Ar"], 37.45)),
        ("labels_mixed_case.cif", [], UREA),
        ("labels_mixed_case.cif", [(FORMULA, "")], UREA),
        ("labels_mixed_case.cif", [(FORMULA, ""), ("Ht", "Hs"), ("Oa", "Os1"), ("Hc", "HO2")], UREA),
        ("labels_mixed_case.cif", [(FORMULA, TWICE)], UREA),
    ],
)
def test_ordinary_crystals(edited, name, changes, expected):
    assert content(edited(name, *changes)) == expected


@pytest.mark.parametrize(
    ("label", "bond", "element"),
    [
        ("SB", 1.8, "S"),
        ("SB", 2.15, "Sb"),
        ("SG", 1.8, "S"),
        ("CL", 1.77, "Cl"),
        ("CL", 1.5, "C"),
        ("SI1", 1.87, "Si"),
        ("Wat", 3.2, "O"),
        ("NA", 1.4, "N"),
        ("NA", 2.8, "Na"),
    ],
)
def test_a_label_is_the_element_that_fits_its_bond(read, label, bond, element):
    columns = "".join(f"_atom_site_{name}\n" for name in ("label", "Cartn_x", "Cartn_y", "Cartn_z"))
    assert read("a.cif", f"data_a\nloop_\n{columns}C1 0 0 0\n{label} 0 0 {bond}\n").centres[1].element == element


def test_an_empty_site_is_left_out_and_an_item_that_is_used_must_stand_once(edited):
    column = ("_atom_site_fract_z\n", "_atom_site_fract_z\n_atom_site_occupancy\n")
    path = edited("capital_types.cif", column, ("0\nH", "0 1\nH"), ("0\nCL", "0 1\nCL"))
    path.write_text(path.read_text().rstrip() + " 1\nDUM0 . 0.1 0.2 0.3 0\n")
    assert len(read_geometry(path).centres) == len(read_cells(path)[0].numbers) == 5
    assert read_cells(path)[0].notes == ("The empty site DUM0 is left out.",)
    with pytest.raises(rs.InputError, match="_cell_length_a stands twice"):
        read_cells(edited("full_symbol.cif", ("_cell_length_b", "_cell_length_a 7\n_cell_length_b")))


def test_a_crystal_in_a_pdb_file(tmp_path):
    sites = "".join(
        f"HETATM    1  {name}   NH3 A   1    {5.13 * x:8.3f}{5.13 * y:8.3f}{5.13 * z:8.3f}  1.00  0.00\n"
        for name, (x, y, z) in cells.AMMONIA_SITES.items()
    )
    (tmp_path / "a.pdb").write_text(
        f"CRYST1    5.130    5.130    5.130  90.00  90.00  90.00 P 21 3       12\n{sites}END\n"
    )
    assert content(tmp_path / "a.pdb") == content(cells.ammonia())
    with pytest.raises(rs.InputError, match="periodic"):
        read_geometry(tmp_path / "a.pdb")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.in", {"format": "espresso-in", "pseudopotentials": {"N": "n", "H": "h"}}),
        ("geometry.in", {}),
        ("b", {"format": "aims"}),
        ("a.traj", {}),
        ("a.xsf", {}),
    ],
)
def test_periodic_programs_files_are_read_through_ase(tmp_path, name, options):
    cells.ammonia().write(tmp_path / name, **options)
    assert content(tmp_path / name) == content(cells.ammonia())


def test_a_poscar_without_elements_takes_them_from_its_potcar_or_asks(tmp_path):
    cells.ammonia().write(tmp_path / "POSCAR")
    lines = (tmp_path / "POSCAR").read_text().splitlines(keepends=True)
    (tmp_path / "POSCAR").write_text("".join(["ammonia I\n", *lines[1:5], *lines[6:]]))
    with pytest.raises(rs.InputError, match="does not name its elements"):
        read_cells(tmp_path / "POSCAR")
    (tmp_path / "POTCAR").write_text("".join(f"   TITEL  = PAW_PBE {name} 08Apr2002\n" for name in "NH"))
    assert content(tmp_path / "POSCAR") == content(cells.ammonia())


def test_a_halogen_bond_joins_no_molecules_and_flags_overrule_the_bonds():
    hydrogens = [(0.94 * np.cos(angle), 0.94 * np.sin(angle), -0.38) for angle in np.radians([0, 120, 240])]
    atoms = Atoms("NBrClH3", [(0, 0, 0), (0, 0, 2.25), (0, 0, 4.5), *hydrogens], cell=[4, 4.2, 8], pbc=True)
    assert content(atoms)[0] == ["BrCl", "H3N"]
    assert content(atoms, join="N-Br")[0] == ["BrClH3N"]
    atoms.positions[1:3, 2] -= 0.25
    assert content(atoms)[0] == ["BrClH3N"]
    assert content(atoms, part="1-2")[0] == ["BrCl", "H3N"]


@pytest.mark.parametrize(("bond", "is_noted"), [(0.93, True), (0.95, True), (0.9572, False)])
def test_bonds_to_hydrogen_from_good_x_rays_are_noted_too(bond, is_noted):
    water = Atoms("OH2", [(0, 0, 0), (0.79 * bond, 0, 0.613 * bond), (-0.79 * bond, 0, 0.613 * bond)])
    assert any("--standard-hydrogens" in note for note in packing(cells.packed(water)).notes) == is_noted
