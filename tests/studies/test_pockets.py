import csv

import numpy as np
import pytest
from model_potential import waters, xyz
from molecules import molecule
from peptides import pdb, peptide, water

import rsrpa_gpu as rs
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.system.broken_bonds import has_broken_bond
from rsrpa_gpu.system.molecule import from_pyscf, with_basis
from rsrpa_gpu.system.pocket import Receptor
from rsrpa_gpu.system.skeleton import Skeleton

CHAIN = peptide(["GLY", "GLY", "ASP", "GLY"])
#: Beside the second residue, on the side that has no side chain.
SITE = CHAIN[1][1]["CA"] + [0, 0, -3.6 * np.sign(CHAIN[2][1]["CG"][2])]
SOLVENT = [water(np.add(SITE, [0, 3, 0])), ("NA", {"NA": np.add(SITE, [0, -4, 0])})]
pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")


@pytest.fixture
def files(tmp_path):
    def write(chains=None, ligand=None):
        (tmp_path / "receptor.pdb").write_text(pdb(chains or {"A": CHAIN, "W": SOLVENT}))
        (tmp_path / "ligand.xyz").write_text(xyz(ligand or waters([SITE])))
        return tmp_path / "receptor.pdb", tmp_path / "ligand.xyz"

    return write


def test_the_pieces_keep_peptide_groups_whole_and_have_caps_and_charges(files):
    receptor, ligand = map(read_geometry, files())
    cut = Receptor(receptor, ligand.centres)
    pieces = cut.pieces(20, {})
    assert [(one.name, one.formula, one.charge, one.carbonyls) for one in pieces] == [
        ("A:GLY1", "CH6N", 1, ()),
        ("A:GLY2", "C2H5NO", 0, ("A:GLY1",)),
        ("A:ASP3", "C4H6NO3", -1, ("A:GLY2",)),
        ("A:GLY4", "C3H4NO3", -1, ("A:ASP3",)),
        ("W:HOH1", "H2O", 0, ()),
        ("W:NA2", "Na", 1, ()),
    ]
    assert sorted(atom for one in pieces for atom in one.atoms) == list(range(len(receptor.centres)))
    together = cut.capped({*pieces[1].atoms, *pieces[2].atoms})
    assert len(together) == len(pieces[1].centres) + len(pieces[2].centres) - 2
    skeleton = Skeleton.of_centres(together)
    assert [skeleton.length(cap, *skeleton.partners[cap]) for cap in (-1, -2)] == pytest.approx([1.09] * 2)


def test_one_command_gives_the_table_the_files_and_what_the_pairs_leave_out(rsrpa, files, tmp_path):
    flags = "--basis", "sto-3g", "--method", "HF+MP2", "--device", "cpu"
    outputs = "--output", tmp_path / "model.xyz", "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"
    status, data, _ = rsrpa("pocket", *files(), "--within", 3.05, "--whole", *flags, *outputs, "--json")
    pairs = data["interaction"]["HF+MP2"]
    assert status == 0 and list(pairs) == ["A:GLY2", "W:HOH1"]
    (tmp_path / "pair.xyz").write_text(xyz(waters([SITE, np.add(SITE, [0, 3, 0])])))
    assert pairs["W:HOH1"] == pytest.approx(
        rsrpa("interaction", tmp_path / "pair.xyz", *flags, "--json")[1]["interaction"]["HF+MP2"], abs=3e-6
    )
    whole = rsrpa("interaction", tmp_path / "model.xyz", *flags, "--json")[1]["interaction"]["HF+MP2"]
    assert data["left_out"]["HF+MP2"] == pytest.approx(whole - sum(pairs.values()), abs=1e-8)
    assert sum(data["decomposition"]["HF+MP2"]["A:GLY2"].values()) == pytest.approx(pairs["A:GLY2"])
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["piece"] for row in rows] == [*pairs, "sum of the pairs", "the whole pocket", "the pairs leave out"]
    assert abs(float(rows[-1]["electrostatics / kcal/mol"])) < 0.02  # it is a sum of pairs, but for the ghosts
    assert "A:GLY2" in (tmp_path / "out.svg").read_text()


def test_a_dry_run_writes_a_model_that_reads_back(files, tmp_path):
    plan = rs.pocket(*files(), within=20, output=tmp_path / "model.pdb", residue_charges={"NA": 1}, dry_run=True)
    assert plan.jobs == 6 and "A:ASP3 (-1)" in str(plan)
    model, receptor = read_geometry(tmp_path / "model.pdb"), read_geometry(tmp_path / "receptor.pdb")
    assert [(c.position, c.residue, c.name) for c in model.centres[3:]] == [
        (c.position, c.residue, c.name) for c in receptor.centres
    ]


def test_a_piece_that_fails_leaves_the_others_and_no_sum(model, monkeypatch, files):
    def run_job(job, *rest):
        if "Na" in job.whole.elements:
            raise rs.ConvergenceError("The SCF did not converge.")
        return model(job, *rest)

    monkeypatch.setattr("rsrpa_gpu.dispatch.run_job", run_job)
    found = rs.pocket(*files({"W": SOLVENT}), "HF+CCSD(T)", within=5)
    assert list(found["HF+CCSD(T)"]) == ["W:HOH1"] and not found.sum_of_pairs
    assert "W:NA2" in found.failures()[0] and "sum of the pairs" not in str(found) and "no terms" in str(found)


def without(residues, is_dropped):
    return [(name, {key: x for key, x in atoms.items() if not is_dropped(name, key)}) for name, atoms in residues]


BOND = CHAIN[1][1]["O"] + 1.4 * np.array([0, 0, 1])
REFUSED = {
    "A:GLY1 lacks its hydrogens": ({"A": without(CHAIN, lambda _, atom: atom[0] == "H")}, None),
    "W:HOH1 lacks its hydrogens": ({"A": CHAIN, "W": without(SOLVENT, lambda _, atom: atom[0] == "H")}, None),
    "A:ASP3": ({"A": without(CHAIN, lambda _, atom: atom == "HB2")}, None),
    "charge of W:FE1 is in doubt": ({"W": [("FE", {"FE": np.add(SITE, [0, 4, 0])})]}, None),
    "bonded to O of A:GLY2": (None, [("C", BOND), ("F", np.add(BOND, [0, 0, 1.35]))]),
    "overlaps W:HOH1": (None, waters([np.add(SITE, [0, 3, 0])])),
    "same frame": (None, waters([[90, 0, 0]])),
    "--ligand-charge": (None, [("C", SITE), ("C", np.add(SITE, [1.5, 0, 0])), ("O", np.add(SITE, [2.2, 1.2, 0]))]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_in_doubt_is_refused_with_the_residues_name(model, files, message):
    with pytest.raises(rs.InputError, match=message):
        rs.pocket(*files(*REFUSED[message]), within=20)
    assert not model.jobs


@pytest.mark.parametrize(("option", "message"), [({"charge": 1}, "ligand_charge"), ({"frozen": 2}, "differ in size")])
def test_the_options_of_one_molecule_are_refused(files, option, message):
    with pytest.raises(rs.InputError, match=message):
        rs.pocket(*files(), dry_run=True, **option)


def test_the_user_settles_a_charge(files):
    plan = rs.pocket(*files({"W": [("ZN", {"ZN": np.add(SITE, [0, 2.1, 0])})]}), residue_charges="ZN1=2", dry_run=True)
    assert plan.to_dict()["pocket"]["pieces"]["W:ZN1"]["charge"] == 2


def test_a_salt_bridge_is_no_pair_of_radicals_but_a_pair_of_hydroxyls_is(files):
    receptor, ligand = map(read_geometry, files())
    ammonium, _, aspartate, *_ = Receptor(receptor, ligand.centres).pieces(20, {})
    assert not has_broken_bond(with_basis([*ammonium.centres, *aspartate.centres], "sto-3g"))
    assert has_broken_bond(from_pyscf(molecule("O 0 0 0; H 0 0 1; O 0 0 3; H 0 1 3")))
