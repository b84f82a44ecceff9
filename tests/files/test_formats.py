"""Every reader: any spelling reads back, a cut is seen, damage is refused, and nothing stated is dropped."""

import random

import numpy as np
import pytest
from files.writers import WRITERS, Style, random_complex
from scipy.spatial.distance import pdist

from rsrpa_gpu import InputError
from rsrpa_gpu.files.known_values import read_known_values
from rsrpa_gpu.files.reading import read_frames, read_geometry
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

each_writer = pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)


def written(writer, seed):
    rng = random.Random(seed)
    molecule = random_complex(rng)
    return rng, molecule, *writer(molecule, Style(rng))


def is_same(found, molecule, kept):
    """A Z-matrix keeps distances and handedness, but not the frame."""
    if [centre.element for centre in found.centres] != molecule.elements:
        return False
    ours, theirs = np.array([centre.position for centre in found.centres]) * BOHR_IN_ANGSTROM, molecule.positions
    volumes = [np.linalg.det(points[1:4] - points[0]) for points in (ours, theirs)]
    stated = {"charge": molecule.charge, "spin": molecule.spin}
    stated["fragments"] = (tuple(range(molecule.split)), (molecule.split,))
    return (
        np.allclose(pdist(ours), pdist(theirs), atol=1e-6, rtol=0)
        and abs(volumes[0] - volumes[1]) < 1e-4
        and all((getattr(found, name) or 0) == stated[name] for name in kept)
    )


@each_writer
def test_any_spelling_reads_back(read, writer):
    for seed in range(40):
        rng, molecule, name, text = written(writer, seed)
        text = text.replace("\n", rng.choice(["", "  "]) + rng.choice(["\n", "\r\n", "\r"]))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        assert is_same(read(name, text.encode(encoding)), molecule, WRITERS[writer]), text


@each_writer
def test_a_file_cut_short_is_refused_noted_or_whole(read, writer):
    for seed in range(4):
        _, molecule, name, text = written(writer, seed)
        for length in range(seed, len(text), 4):
            try:
                found = read(name, text[:length])
            except InputError:
                continue
            whole = is_same(found, molecule, WRITERS[writer])
            assert whole or any("cut off" in note for note in found.notes), text[:length]


@each_writer
def test_no_damage_gives_a_traceback(read, writer):
    pieces = [b"", b"\n", b"\n\n", b",", b"--", b"-", b"e999", b"\xff", b"=", b"(", b")", b" ", b"#", b"$", b"*", b"0"]
    refused = 0
    for seed in range(300):
        rng, _, name, text = written(writer, seed)
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(data))
            data[start : start + rng.choice([0, 1, 2, 20])] = rng.choice(pieces)
        try:
            assert read(name, bytes(data)).centres
        except InputError as error:
            refused += name in str(error)
    assert refused > 50


GAUSSIAN = "#p HF {}\n\ntitle\n\n0 1\nHe 0. 0. 0.\n{}\n\n"
HELIUM = "* xyz 0 1\nHe 0 0 0\n{}\n*\n"
ATOM = "HETATM    1  O  {}HOH A   1       0.000   0.000   0.000  1.00  0.00           O\nEND\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.gjf", GAUSSIAN.format("field=x+10", ""), "external field"),
        ("a.gjf", GAUSSIAN.format("charge", ""), "background charges"),
        ("a.gjf", GAUSSIAN.format("geom=allcheck", ""), "checkpoint"),
        ("a.gjf", GAUSSIAN.format("", "Tv 3. 0. 0."), "line 7: a periodic cell"),
        ("a.gjf", GAUSSIAN.format("", "He(Znuc=2.5) 0. 0. 3."), "znuc"),
        ("a.gjf", GAUSSIAN.format("", "He(Fragment=2) 0. 0. 3."), "line 6: this atom has no fragment"),
        ("a.gjf", GAUSSIAN.format("", "He 1 R\n\nR 3.0 S 5 0.1"), "scan"),
        ("a.gjf", GAUSSIAN.format("", "He 1 R"), "nor a variable"),
        ("a.inp", HELIUM.format("Q -1 0 0 2"), "point charges"),
        ("a.inp", '%pointcharges "a.pc"\n' + HELIUM.format(""), "pointcharges"),
        ("a.inp", HELIUM.format("") + "$new_job\n" + HELIUM.format(""), "second molecule"),
        ("a.in", "$molecule\n0 1\nHe 0 0 0\n$end\n$external_charges\n0 0 3 1\n$end", "external_charges"),
        ("a.dat", "molecule m {\nHe 0 0 0\n}\nm.set_molecular_charge(1)", "set_molecular_charge"),
        ("coord", "$coord frac\n0 0 0 he\n$end", "frac"),
        ("coord", "$coord\n0 0 0 he\n$periodic 3\n$end", "periodic"),
        ("a.pdb", "CRYST1    4.000    4.000    4.000  90.00  90.00  90.00 P 1\n" + ATOM.format(" "), "periodic"),
        ("a.pdb", "> " + ATOM.format(" "), "looks like an atom"),
        ("a.gjf", GAUSSIAN.format("", "He 0.000 0.000 3.0").rstrip(), "cut short"),
        ("a.pdb", ATOM.format("A")[:-4] + ATOM.format("B"), "second location"),
        ("a.xyz", "1\nProperties=species:S:1:pos:R:3:charges:R:1\nO 0 0 0 0.4", "add up to 0.400"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)


def test_solvents_are_noted_and_isotopes_are_kept(read):
    assert "solvent" in read("a.gjf", GAUSSIAN.format("scrf=(pcm,solvent=water)", "")).notes[0]
    assert "solvent" in read("a.inp", "! CPCM(water)\n" + HELIUM.format("")).notes[0]
    for name, text in (
        ("a.gjf", GAUSSIAN.format("", "H(Iso=2) 0. 0. 3.")),
        ("a.inp", HELIUM.format("H 0 0 3 M = 2.0141")),
        ("a.dat", "molecule {\nHe\nH@2.0141 1 3.0\n}"),
        ("a.xyz", "He 0 0 0\nD 0 0 3"),
    ):
        assert [centre.mass for centre in read(name, text).centres] == [None, pytest.approx(2.0141, abs=1e-4)]


def test_files_beside_the_input(read):
    found = read("a.inp", "! Bohrs\n* xyzfile -1 2 b.xyz\n", **{"b.xyz": "1\n\nO 0 0 1\n"})
    assert (found.charge, found.spin, found.centres[0].position) == (-1, 1, (0, 0, 1))
    coord = "$coord\n0 0 0 o\n$end\n"
    shells = "$coord file=coord\n$alpha shells\n a 1-5 ( 1 )\n$beta shells\n a 1-4 ( 1 )\n$end\n"
    for found in (read("coord", coord, control=shells), read("control", shells)):
        assert (found.charge, found.spin) == (-1, 1)
    with pytest.raises(InputError, match=r"gives the spin 1, but \.UHF gives 3"):
        read("coord", coord, **{".UHF": "3\n"})


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [("-1 1", -1, 0), ("0,2 radical", 0, 1), ("1 3", 1, 2), ("0 1", None, None), ("12 1 frame", None, None)],
)
def test_a_comment_that_opens_with_charge_and_multiplicity(read, comment, charge, spin):
    found = read("a.xyz", f"2\n{comment}\nO 0 0 0\nH 0 0 1\n")
    assert (found.charge, found.spin, bool(found.notes)) == (charge, spin, charge is None)


GAUSSIAN_OUTPUT = """ Entering Gaussian System, Link 0=g16
 Copyright (c) 1988-2017, Gaussian, Inc.  All Rights Reserved.
 Symbolic Z-matrix:
 Charge =  0 Multiplicity = 3
 O 0. 0. 0.
 {} 0. 0. 1.2

                          Input orientation:
 ---------------------------------------------------------------------
 Center     Atomic      Atomic             Coordinates (Angstroms)
 Number     Number       Type             X           Y           Z
 ---------------------------------------------------------------------
      1          8           0        0.000000    0.000000    0.000000
      2          8           0        0.000000    0.000000    1.200000
 ---------------------------------------------------------------------
 Normal termination of Gaussian 16 at Mon Jan  1 00:00:00 2024.
"""
ORCA_OUTPUT = """                                 * O   R   C   A *
---------------------------------
CARTESIAN COORDINATES (ANGSTROEM)
---------------------------------
  O      0.000000    0.000000    0.000000
  O      0.000000    0.000000    1.200000

General Settings:
 Total Charge           Charge          ....    0
 Multiplicity           Mult            ....    3
 Number of Electrons    NEL             ....   16

                             ****ORCA TERMINATED NORMALLY****
"""


@pytest.mark.parametrize("text", [GAUSSIAN_OUTPUT.format("O"), ORCA_OUTPUT], ids=["Gaussian", "ORCA"])
def test_outputs_keep_their_multiplicity(read, text):
    found = read("o2.out", text)
    assert (found.charge, found.spin, found.notes) == (0, 2, ())
    assert found.centres[1].position[2] * BOHR_IN_ANGSTROM == pytest.approx(1.2)
    for length in range(0, text.lower().index("normal"), 7):
        try:
            assert read("o2.out", text[:length]).notes
        except InputError as error:
            assert "o2.out" in str(error)


@pytest.mark.parametrize(("installed", "remedy"), [("1.8.1", "need cclib 1.9rc1"), ("1.9rc1", "Save it as XYZ")])
def test_an_output_of_orca_6_that_cclib_fails_on_names_the_version(read, monkeypatch, installed, remedy):
    monkeypatch.setattr("rsrpa_gpu.files.outputs.version", lambda _: installed)
    damaged = "Program Version 6.0.0\n" + ORCA_OUTPUT.replace("1.200000", "none")
    with pytest.raises(InputError, match=remedy):
        read("a.out", damaged)


def test_a_ghost_in_an_output_is_not_taken_for_an_atom(read):
    with pytest.raises(InputError, match="line 6: ghost"):
        read("o.log", GAUSSIAN_OUTPUT.format("O-Bq"))


@pytest.mark.parametrize("writer", [w for w in WRITERS if w.__name__ in ("extended_xyz", "pdb", "molfile", "gromacs")])
def test_frames(tmp_path, writer):
    (_, first, name, one), (_, second, _, other) = (written(writer, seed) for seed in (1, 2))
    (tmp_path / name).write_text(("\n$$$$\n" if name.endswith("sdf") else "\n").join([one, other]))
    frames = read_frames(tmp_path / name)
    assert len(frames) == 2 and all(map(is_same, frames, (first, second), [WRITERS[writer]] * 2))
    with pytest.raises(InputError, match="second frame"):
        read_geometry(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "a,-1.5,CCSD(T)/CBS",
        "-1.5,a",
        "1,a.xyz,-1.5",
        "name,error,reference\na,0.1,-1.5",
        "name;Wert;Quelle\nA;-1,5;S22",
    ],
)
def test_tables_of_known_values(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert read_known_values(tmp_path / "t.csv", {"a": "a", "a.xyz": "a"}) == {"a": -1.5}


@pytest.mark.parametrize("text", ["a,-1,5", "a,-1.5,0.1"])
def test_two_numbers_without_a_heading_are_ambiguous(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match="line 1"):
        read_known_values(tmp_path / "t.csv", {"a": "a"})
