"""Geometry files as people save them."""

import io
import json
import random
import sys

import ase.io
import numpy as np
import pytest
from molecules import GEOMETRIES

from rsrpa_gpu import InputError
from rsrpa_gpu.engine.request import Overrides
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.text import MAX_FILE_BYTES
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

BODY = "O 0.0 0.0 0.125\nH 0.75 0.0 -0.5\nH -0.75 0.0 -0.5\n"
POSITIONS = np.array([[0, 0, 0.125], [0.75, 0, -0.5], [-0.75, 0, -0.5]])


@pytest.fixture
def read(tmp_path):
    def written(content, name="molecule.xyz", unit=None):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_geometry(tmp_path / name, unit)

    return written


def assert_is(geometry, elements=("O", "H", "H"), positions=POSITIONS):
    assert [centre.element for centre in geometry.centres] == list(elements)
    np.testing.assert_allclose(
        [np.array(c.position) * BOHR_IN_ANGSTROM for c in geometry.centres], positions, atol=1e-9
    )


@pytest.mark.parametrize("seed", range(300))
def test_any_spelling_gives_the_same_geometry(read, seed):
    rng = random.Random(seed)
    atoms = rng.choices([("H", 1), ("C", 6), ("Cl", 17), ("Ar", 18)], k=rng.randint(1, 6))
    positions = [[rng.randint(-9000, 9000) / 1000 for _ in range(3)] for _ in atoms]
    spell = rng.choice(
        [
            "{:.3f}".format,
            "{:+.6f}".format,
            "{:.8e}".format,
            "{:.8E}".format,
            "{:g}".format,
            lambda x: f"{x:.8e}".replace("e", "D"),
            lambda x: f"{x:.8e}".replace("e", "*^"),
            lambda x: f"{x:.3f}".replace(".", ","),
        ]
    )
    label = rng.choice(
        [
            lambda s, z: s,
            lambda s, z: s.upper(),
            lambda s, z: s.lower(),
            lambda s, z: str(z),
            lambda s, z: f"{s}{rng.randint(1, 99)}",
        ]
    )
    gap, extra = (
        rng.choice([" ", "\t", "    ", " \t ", "\xa0"]),
        rng.choice([[], [], [spell(-0.25)], [spell(0.5)] * 3]),
    )
    lines = [
        rng.choice(["", "  "]) + gap.join([label(*atom), *map(spell, xyz), *extra]) + rng.choice(["", " "])
        for atom, xyz in zip(atoms, positions)
    ]
    if rng.random() < 0.75:
        lines = [f" {len(atoms)} ", rng.choice(["", "café, 1.5 Å", "E = -76.4", "12"]), *lines]
    lines = [*[""] * rng.randint(0, 1), *lines, *[""] * rng.randint(0, 3)]
    text = (rng.choice(["\n", "\r\n", "\r"]) * rng.choice([1, 1, 2])).join(lines)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
    assert_is(read(text.encode(encoding)), [symbol for symbol, _ in atoms], positions)


@pytest.mark.parametrize("seed", range(200))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, seed):
    rng, data = random.Random(seed), bytearray(f"3\ncharge=0 selection_a=1-2 spin=1\n{BODY}".encode())
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data))
        data[start : start + rng.randint(0, 2)] = rng.choice(
            [b"", b"\n", b",", b"--", b"-", b"e999", b"\xff", b"=", b'"', b"\0", b" ", b"#"]
        )
    try:
        assert read(bytes(data)).centres
    except InputError as error:
        assert "molecule.xyz" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        f"3\n{BODY}",
        f"water\n{BODY}",
        BODY.replace("\n", " q=0.4\n"),
        f"# a remark\n3\n\n{BODY}",
        "3\n\n" + BODY.replace(" ", ","),
        "3;;;\n;;;\n" + BODY.replace(" ", ";").replace(".", ","),
        "3\n\n" + BODY.replace("-", "\u2212"),
        "3\ngdb 3\t799.5\t437.9\n"
        + BODY.replace("\n", "\t-0.5\n")
        + "1671.4\t3803.6\t3907.6\nO\tO\nInChI=1S/H2O/h1H2\tInChI=1S/H2O/h1H2\n",
        "3\nProperties=id:I:1:pos:R:3:species:S:1\n7 0 0 0.125 O\n8 0.75 0 -0.5 H\n9 -0.75 0 -0.5 H\n",
        BODY.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "),
        f"molecule water {{\n0 1\n{BODY}symmetry c1\nno_reorient\n}}\n",
    ],
)
def test_other_layouts(read, text):
    assert_is(read(text))


def test_units(read):
    for text, unit in ((BODY, "bohr"), (BODY + "units au\n", None), (f"3\nunit=Bohr\n{BODY}", None)):
        assert_is(read(text, unit=unit), positions=POSITIONS * BOHR_IN_ANGSTROM)
    assert_is(read(BODY + "units bohr\n", unit="Angstrom"))


@pytest.mark.parametrize("label", ["ghost-Ar", "Gh(Ar)", "@Ar", "GHOST_AR2", "X-Ar", "@18"])
def test_ghosts(read, label):
    assert [(c.element, c.ghost) for c in read(f"Xe 0 0 0\n{label} 0 0 4").centres] == [("Xe", False), ("Ar", True)]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(BODY.encode("utf-16"))))
    assert_is(read_geometry("-"))


def test_the_comment_line_states_charge_spin_and_fragments_and_flags_win(read):
    stated = read(
        f"3\ncharge=-1 charge_a=-1 charge_b=0 selection_a=1-2 selection_b=3 multiplicity=2 scaling=1.00\n{BODY}"
    )
    assert (stated.charge, stated.spin, stated.fragments, stated.fragment_charges) == (-1, 1, ((0, 1), (2,)), (-1, 0))
    changed = Overrides(charge=0, spin=0, fragments="1,2-3").applied_to(stated)
    assert (changed.charge, changed.spin, changed.fragments, changed.fragment_charges) == (0, 0, ((0,), (1, 2)), None)
    assert [read(f'3\nCharge = 0, spin="{value}"\n{BODY}').spin for value in (0, 1, 2, 3)] == [0, 0, 2, 2]
    assert read(f"3\npartial_charge=1 free of charge: yes\n{BODY}").charge is None


def test_psi4_blocks_and_qcschema_agree(read):
    blocks = read_geometry(GEOMETRIES / "sodium_water.psi4")
    assert (blocks.fragments, blocks.fragment_charges, blocks.fragment_spins) == (((0,), (1, 2, 3)), (1, 0), (0, 0))
    qcelemental = pytest.importorskip("qcelemental")
    schema = qcelemental.models.Molecule.from_data(
        (GEOMETRIES / "sodium_water.psi4").read_text() + "no_com\nno_reorient"
    )
    for source in (
        read_geometry(schema),
        read(schema.json(), "molecule.json"),
        read(json.dumps({"molecule": json.loads(schema.json())})),
    ):
        assert (source.charge, source.fragments, source.fragment_charges) == (1, blocks.fragments, (1, 0))
        np.testing.assert_allclose(
            [c.position for c in source.centres], [c.position for c in blocks.centres], atol=1e-7
        )


@pytest.mark.parametrize("ending", ["pdb", "traj", "extxyz", "gjf", "gen"])
def test_formats_of_ase(tmp_path, ending):
    path = tmp_path / f"water.{ending}"
    ase.io.write(path, ase.Atoms("OHH", POSITIONS), **({"charge": 1, "mult": 2} if ending == "gjf" else {}))
    geometry = read_geometry(path)
    assert_is(geometry)
    assert (geometry.charge, geometry.spin) == ((1, 1) if ending == "gjf" else (None, None))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no atoms"),
        (f"4\n\n{BODY}", "line 1: the atom count is 4, but 3"),
        (f"2\nwater\n{BODY}", "line 1: the atom count is 2, but 3"),
        (f"3\n\n{BODY}3\n\n{BODY}", "line 8: a second frame"),
        ("1\n\nO,0,0,0,0,0,125\n", "line 3: its commas could be decimal marks"),
        ("1\n\nO 0 0\n", "line 3: expected an element and three coordinates"),
        ("2\n\nO 0 0 nan\nH 0 0 1\n", "line 3: the coordinate 'nan'"),
        ("Qq 0 0 0\nH 0 0 1\n", "line 1: unknown element 'Qq'"),
        ("O x y z\nH 0 0 1\n", "line 1: the coordinate 'x'"),
        ("O 0 0\nH 0 0 1\n", "line 1: expected an element"),
        ("O 0 0.0 0.0 0.1\nH -1 0.0 0.0 1.1\n", "could be a flag"),
        (f'3\nLattice="9 0 0 0 9 0 0 0 9" pbc="T T T"\n{BODY}', "line 2: the cell is periodic"),
        (f"3\ncharge=0.5\n{BODY}", "charge must be a whole number"),
        ('{"symbols": ["H"]}', "not a QCSchema molecule"),
        (b"\x7fELF\2\1\1\0" + b"binary" * 9, "not a text file"),
        pytest.param(b"H 0 0 0\n" * (MAX_FILE_BYTES // 8 + 1), "over the limit", id="huge"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
