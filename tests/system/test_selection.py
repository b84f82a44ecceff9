"""Fragments by name, and a complex from several files."""

import pytest
from model_potential import waters, xyz
from peptides import pdb, peptide, water

import rsrpa_gpu as rs

CHAINS = {
    "A": peptide(["GLY", "ASP"]),
    "B": [water([0, 0, 6]), water([3, 0, 6]), ("NA", {"NA": [0, 9, 0]})],
    "C": [water([0, 0, -6])],
}
NAME = "receptor.pdb"


def fragments(source, names=None, **options):
    (planned,) = rs.interaction(source, names, "HF", basis="sto-3g", dry_run=True, **options).dry_run
    return [(part["formula"], part["charge"], part["spin"]) for part in planned["system"]["fragments"]]


@pytest.fixture
def structure(tmp_path):
    (tmp_path / NAME).write_text(pdb(CHAINS))
    return tmp_path / NAME


@pytest.mark.parametrize(
    ("names", "leave_out", "expected"),
    [
        ("A:,rest", False, [("C6H9N2O5", -1, 0), ("H6NaO3", 1, 0)]),
        ("HOH,NA+A:1-2", False, [("H6O3", 0, 0), ("C6H9N2NaO5", 0, 0)]),
        ("B:hoh2,NA3", True, [("H2O", 0, 0), ("Na", 1, 0)]),
        ("GLY1+ASP2,B:1+30-32", True, [("C6H9N2O5", -1, 0), ("H4O2", 0, 0)]),
    ],
)
def test_residues_and_chains(structure, names, leave_out, expected):
    assert fragments(structure, names, leave_out=leave_out) == expected


@pytest.mark.parametrize(
    ("names", "leave_out", "message"),
    [
        ("A:,B:", False, "--leave-out"),
        ("HOH1,rest", False, "several chains"),
        ("LIG,rest", False, "nothing called 'LIG'"),
        ("B:,HOH", True, "overlap"),
        ("ASP2,NA", True, "C of A:GLY1 and N of A:ASP2"),
        (None, True, "Name the fragments"),
    ],
)
def test_a_name_that_is_in_doubt_is_refused(structure, names, leave_out, message):
    with pytest.raises(rs.InputError, match=message):
        fragments(structure, names, leave_out=leave_out)


def test_each_file_is_a_fragment_with_its_own_state(model, rsrpa, structure, tmp_path):
    texts = {
        "two": xyz(waters([[0, 12, 0], [0, 15, 0]])),
        "ion": "1\ncharge=1\nLi 0 -9 0\n",
        "atom": "1\nmultiplicity=4\nN 9 9 9\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.xyz").write_text(text)
    two, ion, atom = (tmp_path / f"{name}.xyz" for name in texts)
    assert fragments([two, ion, structure]) == [("H4O2", 0, 0), ("Li", 1, 0), ("C6H15N2NaO8", 0, 0)]
    assert fragments([two, atom]) == [("H4O2", 0, 0), ("N", 0, 3)]
    assert fragments([two, ion], "1-3,4-7", fragment_charges=[0, 1]) == [("H2O", 0, 0), ("H2LiO", 1, 0)]
    status, data, _ = rsrpa("interaction", two, ion, "--json")
    assert status == 0 and data["system"]["charge"] == 1
    assert rsrpa("interaction", two, two)[0] == 2
    atom.write_text("1\n\nCl 9 9 9\n")
    assert "file 2 does not settle" in rsrpa("interaction", ion, atom)[2]
    assert fragments([ion, atom], fragment_charges=[1, -1]) == [("Li", 1, 0), ("Cl", -1, 0)]
