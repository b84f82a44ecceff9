import numpy as np
import pytest
from model_potential import STRENGTHS, write_waters
from molecules import GEOMETRIES, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.units import BOHR_IN_ANGSTROM

MAIN, BETTER = "RSH+lrMP2", "HF+CCSD(T)"
CHAIN = [[0, 0, 0], [0, 2.9, 0], [0.3, 6.0, 0]]


def gain(distance, cardinal):
    """What the model's better method adds to a pair of waters."""
    return -(STRENGTHS[BETTER] - STRENGTHS[MAIN]) * (1 - cardinal**-3) * (distance / BOHR_IN_ANGSTROM) ** -6


def test_a_corrected_dimer_has_the_better_methods_own_interaction():
    path, options = GEOMETRIES / "water_dimer.xyz", {"basis": "6-31G", "device": "cpu"}
    corrected = rs.interaction(path, method=MAIN, correct_with="HF+MP2", correct_within=5, **options)
    plain = {name: rs.interaction(path, method=name, **options)[name] for name in (MAIN, "HF+MP2")}
    assert corrected[MAIN] == pytest.approx(plain["HF+MP2"], abs=1e-9)
    assert corrected.corrections[MAIN]["near_pairs"] == pytest.approx(plain["HF+MP2"] - plain[MAIN], abs=1e-9)
    assert "HF+MP2" in str(corrected)


@pytest.mark.parametrize("within", [3.0, 3.5, None])
def test_only_the_near_pairs_are_corrected_and_in_their_own_basis(model, tmp_path, within):
    path = write_waters(tmp_path / "chain.xyz", CHAIN)
    options = {"method": MAIN, "basis": "cc-pVTZ", "many_body": 3}
    plain = rs.interaction(path, **options)
    corrected = rs.interaction(path, correct_with=BETTER, correct_basis="cc-pVDZ", correct_within=within, **options)
    distances = [2.9, np.hypot(0.3, 3.1), np.hypot(0.3, 6.0)]
    expected = sum(gain(distance, 2) for distance in distances if distance < (within or 99))
    assert corrected[MAIN] - plain[MAIN] == pytest.approx(expected, rel=1e-6)
    assert corrected.many_body[MAIN][2] - plain.many_body[MAIN][2] == pytest.approx(expected, rel=1e-6)
    assert {len(job.whole.atoms) for job in model.jobs if job.methods[0].name == BETTER} == {6}


def test_a_correction_of_no_pair_says_so(model, tmp_path):
    with pytest.warns(rs.RsrpaWarning, match="corrects nothing"):
        found = rs.interaction(
            write_waters(tmp_path / "chain.xyz", CHAIN), method=MAIN, correct_with=BETTER, correct_within=1
        )
    assert found.corrections[MAIN] == {"near_pairs": 0}


def test_a_batch_corrects_each_entry_and_its_csv_shows_by_how_much(model, rsrpa, tmp_path):
    paths = [write_waters(tmp_path / f"{r}.xyz", [[0, 0, 0], [0, r, 0]]) for r in (3, 4)]
    flags = "--method", MAIN, "--basis", "cc-pVDZ", "--correct-with", BETTER, "--csv", tmp_path / "out.csv"
    status, data, _ = rsrpa("batch", *paths, *flags, "--json")
    assert status == 0 and BETTER in (tmp_path / "out.csv").read_text().splitlines()[0]
    for distance in 3, 4:
        assert data["results"][str(distance)]["corrections"][MAIN]["near_pairs"] == pytest.approx(gain(distance, 2))


def test_a_binding_energy_is_corrected_at_its_minimum():
    pair, options = molecule("He 0 0 0; He 0 0 3.1", "aug-cc-pVDZ"), {"device": "cpu"}
    found = rs.binding(pair, MAIN, correct_with="HF+MP2", **options)
    better = rs.interaction(found.minima[0].molecule.to_pyscf(), method="HF+MP2", device="cpu")
    assert found[MAIN].interaction == pytest.approx(better["HF+MP2"], abs=1e-10)


def test_a_crystal_counts_each_near_pair_by_its_weight_and_may_have_two_bases():
    from ase.build import bulk

    neon = bulk("Ne", "fcc", a=4.46)
    options = {"cutoff": 3.3, "device": "cpu"}
    main, better = (rs.crystal(neon, name, basis="6-31G", **options) for name in (MAIN, "HF+MP2"))
    three = {"many_body": 3, "trimer_cutoff": 3.3}
    small = rs.crystal(neon, MAIN, basis="6-31G", **three, **options)
    mixed = rs.crystal(
        neon,
        MAIN,
        basis="cc-pVDZ",
        trimer_basis="6-31G",
        correct_with="HF+MP2",
        correct_basis="6-31G",
        correct_within=3.3,
        **three,
        **options,
    )
    terms = mixed.terms[MAIN]
    assert terms["near_pairs"] == pytest.approx(better.terms["HF+MP2"]["dimers"] - main.terms[MAIN]["dimers"], abs=1e-9)
    assert terms["trimers"] == pytest.approx(small.terms[MAIN]["trimers"], abs=1e-11)
    assert abs(terms["dimers"] - small.terms[MAIN]["dimers"]) > 1e-6
    assert mixed[MAIN] == pytest.approx(sum(terms.values()))
