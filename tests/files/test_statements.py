"""Whatever a file states is used, known to be harmless, or named. A title is only text."""

import ase
import ase.io
import numpy as np
import pytest
from ase.constraints import FixAtoms, FixBondLength, FixCartesian, FixCom
from molecules import SAMPLES
from pyscf import gto, scf
from pyscf.tools import molden
from scipy.spatial.distance import pdist

import rsrpa_gpu as rs
from rsrpa_gpu import InputError
from rsrpa_gpu.files import xyz
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.studies.level import Level
from rsrpa_gpu.studies.search_request import search_of
from rsrpa_gpu.units import BOHR_IN_ANGSTROM, PER_HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")

HF = "F 0 0 0\nH 0 0 0.93\n"
GAUSSIAN = "#p B3LYP/6-31+G(d,p) {}\n\ntitle\n\n0 1\n" + HF + "\n{}\n\n"
ORCA = "! RI-MP2 def2-TZVP def2/J TightSCF {}\n%pal nprocs 2 end\n{}\n* xyz 0 1\n" + HF + "*\n"
QCHEM = "$molecule\n0 1\n" + HF + "$end\n$rem\nmethod hf\nbasis sto-3g\n{}\n$end\n{}\n"
PSI4 = "memory 1 gb\nmolecule m {{\n" + HF + "}}\nset {{\nbasis sto-3g\n{}\n}}\n{}\nenergy('scf')\n"
COORD = "$coord angs\n0 0 0 f {}\n0 0 0.93 h\n{}\n$end\n"
MOLPRO = "***,title\nmemory,100,m\n{}\ngeometry={{\n" + HF + "}}\nbasis=avdz\n{}\nhf\nccsd(t)\n"
EXTENDED = "2\nProperties=species:S:1:pos:R:3{} energy=-1.0 {}\nF 0 0 0 F\nH 0 0 0.93 T\n"
INPUTS = {"a.gjf": GAUSSIAN, "a.inp": ORCA, "a.in": QCHEM, "a.dat": PSI4, "coord": COORD, "a.com": MOLPRO}
INPUTS["a.xyz"] = EXTENDED


def distances(geometry):
    return pdist([centre.position for centre in geometry.centres]) * BOHR_IN_ANGSTROM


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        *((name, "", "") for name in INPUTS),
        ("a.gjf", "opt=(tight,maxcycles=50) freq int=ultrafine geom=connectivity", "1 2 1.0\n2"),
        ("a.inp", "Opt Freq", "%scf maxiter 200\n efield 0.0, 0.0, 0.0\nend"),
        ("a.in", "jobtype opt\nsolvent_method false", "$multipole_field\nz 0.0\n$end"),
        ("a.dat", "perturb_h false", ""),
        ("a.com", "symmetry,nosym", "dip,0,0,0"),
    ],
)
def test_what_is_harmless_gets_no_word(read, name, first, second):
    found = read(name, INPUTS[name].format(first, second))
    assert (found.notes, found.constraints) == ((), ()) and distances(found) == pytest.approx([0.93])


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("a.gjf", "novel", ""),
        ("a.gjf", "guess=novel", ""),
        ("a.gjf", "", "novel 1 2"),
        ("a.inp", "Novel", ""),
        ("a.inp", "", "%novel\n x 1\nend"),
        ("a.inp", "", "%scf\n novel 1\nend"),
        ("a.in", "novel 2", ""),
        ("a.in", "", "$novel\n1\n$end"),
        ("a.dat", "novel 2", ""),
        ("a.dat", "", "m.novel(2)"),
        ("coord", "", "$novel"),
        ("a.com", "novel,2", ""),
        ("a.xyz", ":novel:L:1", ""),
        ("a.xyz", "", "novel=2"),
    ],
)
def test_what_is_not_known_is_named(read, name, first, second):
    (note,) = read(name, INPUTS[name].format(first, second)).notes
    assert "novel" in note and "not applied" in note


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("he_ne.pdb", "END", "NOVEL 1\nEND"),
        ("ch2_rad.sdf", "M  END", "M  NOVEL 1\nM  END"),
        ("water.molden", "[Atoms]", "[Novel]\n[Atoms]"),
        ("water.mol2", "@<TRIPOS>BOND", "@<TRIPOS>NOVEL"),
    ],
)
def test_a_record_that_is_not_known_is_named(read, name, old, new):
    assert "novel" in read(name, (SAMPLES / name).read_text().replace(old, new)).notes[-1].lower()


def search(path):
    """Return the values of each held coordinate in angstrom, and whether a transition state is sought."""
    series, found = search_of(Level.of("HF", "STO-3G", {}).series(path, False), None, False, False)
    job = series.job
    values = {}
    for coordinate, value in (pair for point in found.points for pair in point.values):
        values.setdefault(str(coordinate), []).append(round(value * coordinate.unit[1], 6))
    assert not job.notes
    return values or found.seeks_saddle


BOND, FLUORINE = "distance 1 2", {"x 1": [0], "y 1": [0], "z 1": [0]}


@pytest.mark.parametrize(
    ("name", "first", "second", "expected"),
    [
        ("a.gjf", "opt=modredundant", "B 1 2 F", {BOND: [0.93]}),
        ("a.gjf", "opt=modredundant", "1 2 1.1 F", {BOND: [1.1]}),
        ("a.gjf", "opt=modredundant", "X 1 F", FLUORINE),
        ("a.gjf", "opt=modredundant", "1 2 S 2 0.1", {BOND: [0.93, 1.03, 1.13]}),
        ("a.gjf", "opt=(ts,calcfc)", "", True),
        ("a.inp", "Opt", "%geom Constraints\n {B 0 1 C}\n end\nend", {BOND: [0.93]}),
        ("a.inp", "Opt", "%geom\nConstraints {C 0 C} {B 0 1 1.2 C} end\nend", FLUORINE | {BOND: [1.2]}),
        ("a.inp", "Opt", "%geom\n Scan\n B 0 1 = 0.8, 1.2, 3\n end\nend", {BOND: [0.8, 1.0, 1.2]}),
        ("a.inp", "OptTS", "", True),
        ("a.in", "jobtype pes_scan", "$scan\nstre 1 2 0.8 1.0 0.1\n$end", {BOND: [0.8, 0.9, 1.0]}),
        ("a.in", "", "$opt\nCONSTRAINT\nstre 1 2 1.0\nENDCONSTRAINT\n$end", {BOND: [1.0]}),
        ("a.in", "", "$opt\nFIXED\n1 XYZ\nENDFIXED\n$end", FLUORINE),
        ("a.in", "jobtype ts", "", True),
        ("a.dat", 'frozen_distance = ("1 2")', "", {BOND: [0.93]}),
        ("a.dat", 'frozen_cartesian ("\n2 z\n")', "", {"z 2": [0.93]}),
        ("a.dat", "opt_type ts", "", True),
        ("coord", "f", "", FLUORINE),
        ("coord", "", "$fix\n atoms: 1", FLUORINE),
        ("coord", "", "$constrain\n force constant=1\n distance: 1,2,auto", {BOND: [0.93]}),
        ("coord", "", "$statpt\n itrvec 1", True),
        ("a.com", "", "optg,root=2", True),
        ("a.xyz", ":move_mask:L:1", "", FLUORINE),
    ],
)
def test_a_constraint_or_scan_is_honoured_by_optimize_and_noted_elsewhere(
    rsrpa, tmp_path, name, first, second, expected
):
    (path := tmp_path / name).write_text(INPUTS[name].format(first, second))
    assert "which is not applied" in rsrpa("energy", path, "--dry-run")[1]
    assert search(path) == expected


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("a.gjf", "opt geom=addgic", "R(1,2) freeze"),
        ("a.gjf", "opt=modredundant", "B 1 2 F\nB * 2 F"),
        ("a.gjf", "opt=qst2", ""),
        ("a.inp", "Opt", "%geom Constraints\n {B 0 * C}\n end\nend"),
        ("a.inp", "Opt", "%geom Constraints\n {C 0 C}\n end\ninvertConstraints true\nend"),
        ("a.inp", "ScanTS", ""),
        ("a.in", "jobtype pes_scan", ""),
        ("a.in", "", "$opt\nCONSTRAINT\noutp 1 2 3 4 1.0\nENDCONSTRAINT\n$end"),
        ("a.dat", 'ranged_distance = ("1 2 0.9 1.0")', ""),
        ("coord", "", "$wall\n potential=logfermi"),
        ("a.com", "", "{optg;inactive,r}"),
    ],
)
def test_a_demand_that_cannot_be_honoured_is_refused(rsrpa, tmp_path, name, first, second):
    (path := tmp_path / name).write_text(INPUTS[name].format(first, second))
    status, _, message = rsrpa("optimize", path, "--output", tmp_path / "out.xyz")
    assert status == 2 and "asks for" in message


def test_numbers_that_count_dummy_atoms_are_not_taken_for_ours(tmp_path):
    (path := tmp_path / "a.gjf").write_text(f"#p HF opt=modred\n\ntitle\n\n0 1\nX 1 1 1\n{HF}He 3 0 0\n\nB 2 3 F\n\n")
    with pytest.raises(InputError, match="cannot honour"):
        search(path)


@pytest.mark.parametrize(
    "atoms", ["F -1 0. 0. 0.\nH 0 0. 0. 0.93", "F\nH 1 R\n\nR 0.93 F", "F\nH 1 R\nConstants:\nR 0.93"]
)
def test_gaussian_holds_atoms_and_variables_too(read, atoms):
    assert read("a.gjf", f"#p HF opt\n\ntitle\n\n0 1\n{atoms}\n\n").constraints


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("a.gjf", "freq=readisotopes", "298.15 1.0\n19\n2"),
        ("a.in", "", "$isotopes\n1 0\n1\n2 2.0141\n$end"),
        ("coord", "", "$hess\n element mass: H, 2.0141"),
        ("coord", "", "$hess\n element mass: 1, 2.0141"),
        ("coord", "", "$hess\n isotope: 2, 2.0141"),
        ("coord", "", "$isosub\n 2 2.0141"),
        ("a.com", "", "mass,H=2.0141"),
    ],
)
def test_masses(read, name, first, second):
    found = read(name, INPUTS[name].format(first, second))
    assert found.centres[1].mass == pytest.approx(2.0141, abs=1e-4) and not found.notes


TITLES = [
    "molecule 3 {optimised}",
    "converted from V2000",
    "$coord of Turbomole",
    "* xyz file",
    "Welcome to Q-Chem",
    "geometry={from Molpro}",
    "HF, Mulliken charge: 1 on H",
    "HF with partial charge=0.41",
    "charge 1 on hydrogen",
    "a test with spin=up and fragments=two",
    "no external field, no scan, no constraints",
]


@pytest.mark.parametrize("title", TITLES)
def test_a_title_refuses_no_file_and_sets_no_charge(read, title):
    sdf = (SAMPLES / "ch2_rad.sdf").read_text().partition("\n")[2]
    for name, text in (
        ("a.xyz", f"2\n{title}\n{HF}"),
        ("a.gjf", GAUSSIAN.format("", "").replace("title", title)),
        ("a.sdf", f"{title}\n{sdf}"),
        ("a.mol2", (SAMPLES / "water.mol2").read_text().replace("water", title)),
    ):
        found = read(name, text)
        assert not found.charge and not found.constraints and len(found.centres) > 1


@pytest.mark.parametrize(
    "title",
    [
        "HF cation, charge=1",
        "total charge: 1",
        "HF with charge +1",
        "type=core charge=1",
        "net charge of 1",
        "charge=1 at MP2 level",
    ],
)
def test_a_charge_that_is_plainly_meant(read, title):
    assert read("a.xyz", f"2\n{title}\n{HF}").charge == 1


@pytest.mark.parametrize(
    ("text", "first_distance", "charge", "spin"),
    [
        ("r=1.85,theta=104\ngeometry={O;H1,O,r;H2,O,r,H1,theta}\nhf", 1.85 * BOHR_IN_ANGSTROM, None, None),
        ("geometry={O;H1,O,r;H2,O,r,H1,theta}\nr=0.96 ang\ntheta=104 degree\n{rhf;wf,9,1,1}", 0.96, 1, 1),
        ("angstrom\nr=2\ngeometry={O,,0,0,r/2;O,,0,0,-r/2}\nset,charge=-1\nset,spin=1", 2, -1, 1),
        ("geometry={O,,0,0,1;O,,0,0,-1}\n{uhf;wf,charge=0,spin=2}", 2 * BOHR_IN_ANGSTROM, 0, 2),
        ("geomtyp=xyz\ngeometry={\n2\nsome; title\nO 0 0 0\nH 0 0 1\n}\nnelec=10", 1, -1, None),
        ("geometry={angstrom;Q1;O,Q1,1;H,Q1,1,O,90}\nspin=1", 2**0.5, None, 1),
        ("***,t\ngeometry=b.xyz\ncharge=1", 0.93, 1, None),
    ],
)
def test_molpro(read, text, first_distance, charge, spin):
    found = read("a.inp", text, **{"b.xyz": "2\n\n" + HF})
    assert (distances(found)[0], found.charge, found.spin) == (pytest.approx(first_distance), charge, spin)
    assert not found.notes


def test_molpro_ghosts_later_jobs_and_loops(read):
    pair = "geometry={He1;He2,He1,r}\nr=5.6\n"
    assert [centre.ghost for centre in read("a.inp", pair + "dummy,He2\nhf").centres] == [False, True]
    dimer = read("a.inp", pair + "hf\nmp2\ndummy,2\nhf")
    assert not dimer.centres[1].ghost and "Line 5 starts another job" in dimer.notes[0]
    for text, cause in (("do i=1,3\nhf\nenddo", "scan"), ("dip,0,0,0.01", "fields"), ("r=[5,6]", "one value")):
        with pytest.raises(InputError, match=cause):
            read("a.inp", pair + text)


@pytest.mark.parametrize(
    ("atoms", "basis", "charge", "spin"),
    [
        ("O 0 0 0; H 0 0 1", "sto-3g", -1, 0),
        ("O 0 0 0; O 0 0 1.2", "sto-3g", 0, 2),
        ("I 0 0 0; H 0 0 1.6", "lanl2dz", 1, 1),
    ],
)
def test_molden_as_pyscf_writes_it(tmp_path, atoms, basis, charge, spin):
    ecp = {"I": basis} if basis == "lanl2dz" else None
    mol = gto.M(atom=atoms, basis=basis, ecp=ecp, charge=charge, spin=spin, verbose=0)
    molden.from_scf(scf.HF(mol).run(), str(tmp_path / "a.molden"))
    found = read_geometry(tmp_path / "a.molden")
    assert (found.charge, found.spin) == (charge, spin)
    assert np.allclose([centre.position for centre in found.centres], mol.atom_coords())


def test_mol2_takes_its_charge_from_the_atoms(read):
    assert read("a.mol2", (SAMPLES / "water.mol2").read_text().replace("-0.4105", "0.5896")).charge == 1


@pytest.mark.parametrize("ending", ["cif", "xyz", "traj", "pdb"])
def test_a_molecule_that_the_box_cuts_is_joined_and_a_crystal_is_refused(tmp_path, ending):
    water = ase.Atoms("OH2", [(0, 0, 0.117), (0, 0.757, -0.469), (0, -0.757, -0.469)], cell=[12, 13, 14], pbc=True)
    expected = pdist(water.positions)
    water.wrap()
    water.write(path := tmp_path / f"a.{ending}")
    assert distances(read_geometry(path)) == pytest.approx(expected, abs=1e-3)
    water.set_cell([4, 4, 4])
    water.write(path)
    with pytest.raises(InputError, match="periodic"):
        read_geometry(path)


def test_a_residue_keeps_its_hydrogen_and_nitrogen(read):
    line = "ATOM      1  {}  ARG A   1       {}.000   0.000   0.000  1.00  0.00\n"
    found = read("a.pdb", line.format("NE", 0) + line.format("HE", 1) + "END\n")
    assert [centre.element for centre in found.centres] == ["N", "H"]


@pytest.mark.parametrize("name", ["lif.xyz", "labels_in_a_column", "o2_magmom.xyz", "hydroxide.xyz", "o2_magmoms.xyz"])
def test_what_ase_read_and_wrote_is_the_same(tmp_path, name):
    path = SAMPLES / name
    if name == "labels_in_a_column":
        path = tmp_path / "out.xyz"
        rs.optimize(SAMPLES / "labels.xyz", "HF", basis="Li1=3-21G,He2=6-31G", output=path)
    ase.io.write(tmp_path / "again.xyz", atoms := ase.io.read(path))
    states = [
        (g.charge, g.spin, g.fragments, g.fragment_charges, [centre.label for centre in g.centres], g.notes)
        for g in map(read_geometry, (path, atoms, tmp_path / "again.xyz"))
    ]
    assert states[0] == states[1] == states[2]
    assert name != "labels_in_a_column" or states[0][4] == ["Li1", "He2"]


def test_ions_stay_ions_through_ase():
    found = rs.interaction(ase.io.read(SAMPLES / "lif.xyz"), methods="HF", basis="6-31G")["HF"]
    assert found * PER_HARTREE["kcal/mol"] == pytest.approx(-189.0, abs=0.05)


def test_a_constraint_of_ase_is_seen():
    atoms = ase.Atoms("He2", [(0, 0, 0), (0, 0, 3)], constraint=[FixAtoms([0]), FixCartesian(1, (True, False, False))])
    assert search(atoms) == FLUORINE | {"x 2": [0]}
    atoms.constraints = FixBondLength(0, 1)
    assert search(atoms) == {BOND: [3]}
    atoms.constraints = FixCom()
    with pytest.raises(InputError, match="FixCom"):
        search(atoms)


def test_frames_after_the_second_are_not_parsed(read, monkeypatch):
    parsed, counted = [], xyz._counted
    monkeypatch.setattr(xyz, "_counted", lambda *given: parsed.append(1) or counted(*given))
    with pytest.raises(InputError, match="line 7: a second frame"):
        read("a.xyz", f"2\n\n{HF}" * 1000)
    assert len(parsed) == 2


@pytest.mark.parametrize("name", ["water_molpro.inp", "water.molden", "water.mol2", "df_hess.coord", "df_readiso.gjf"])
def test_no_cut_or_lost_character_gives_a_traceback(read, name):
    text, refused = (SAMPLES / name).read_text(), 0
    for damaged in (part for k in range(len(text)) for part in (text[:k], text[:k] + text[k + 1 :])):
        try:
            assert read(name, damaged).centres
        except InputError:
            refused += 1
    assert refused > len(text) / 2
