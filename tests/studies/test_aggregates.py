import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

import numpy as np
import pytest
from model_potential import write_waters
from molecules import molecule

import rsrpa_gpu as rs

METHOD = "RSH+lrMP2"
FOUR = [[0, 0, 0], [0, 2.9, 0], [3.4, 1.4, 0], [1.5, 1.5, 3.0]]
pytestmark = pytest.mark.filterwarnings("ignore:The sum lacks")


def block(*counts):
    return 3.1 * np.array(list(product(*map(range, counts))))


def test_all_of_a_small_cluster_is_the_sum_by_hand():
    atoms = ["He 0 0 0", "Ne 0 0 2.6", "He 2.4 0 1"]
    options = {"method": METHOD, "device": "cpu"}
    pairs = [rs.interaction(molecule("; ".join(pair)), **options)[METHOD] for pair in combinations(atoms, 2)]
    whole = molecule("; ".join(atoms))
    three = rs.interaction(whole, many_body=3, **options).many_body[METHOD][3]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = rs.interaction(whole, many_body=3, cutoff=10, **options)
    assert found[METHOD] == pytest.approx(sum(pairs) + three, abs=1e-9)
    assert list(found.many_body_shares[METHOD].values())[:3] == pytest.approx(pairs, abs=1e-9)


def test_the_whole_reference_adds_what_the_clusters_leave_out(model, tmp_path):
    path, options = write_waters(tmp_path / "four.xyz", FOUR), {"methods": [METHOD, "RSH"], "basis": "cc-pVDZ"}
    direct = rs.interaction(path, **options)
    assert rs.interaction(path, many_body=3, cutoff=9, **options).interaction == pytest.approx(direct.interaction)
    with pytest.warns(rs.RsrpaWarning, match="--whole-reference"):
        pairs = rs.interaction(path, cutoff=9, **options)
    mended = rs.interaction(path, cutoff=9, whole_reference=True, **options)
    assert abs(pairs[METHOD] - direct[METHOD]) > 1e-4
    assert mended.interaction == pytest.approx(direct.interaction)
    assert [method.name for method in model.jobs[-1].methods] == ["RSH"] and len(model.jobs[-1].fragments) == 4


def test_only_clusters_within_the_cutoffs_are_computed_also_on_an_executor(model, tmp_path):
    path = write_waters(tmp_path / "row.xyz", block(1, 5, 1))
    with ThreadPoolExecutor(2) as executor:
        found = rs.interaction(path, method=METHOD, many_body=3, cutoff=9.5, trimer_cutoff=6.5, executor=executor)
    assert found.system["clusters"] == {"2": 9, "3": 3}
    assert max(len(job.whole.atoms) for job in model.jobs) == 9
    assert "3-body: 3 within 6.5 angstrom" in str(found)


def test_a_failed_cluster_fails_the_sum_by_name(model, tmp_path):
    path = write_waters(tmp_path / "far.xyz", [[0, 0, 0], [0, 3, 0], [500, 0, 0], [500, 3, 0]])
    with pytest.raises(rs.ConvergenceError, match=r"cluster 3\+4"):
        rs.interaction(path, method=METHOD, cutoff=4)


def test_the_cost_grows_linearly_and_its_plan_takes_one_screen(tmp_path):
    plans = [
        rs.interaction(write_waters(tmp_path / "block.xyz", block(5, 5, n)), many_body=3, cutoff=4, dry_run=True)
        for n in (4, 8)
    ]
    assert 2 < plans[1].total_cpu_seconds / plans[0].total_cpu_seconds < 3
    assert len(str(plans[1]).splitlines()) < 24
