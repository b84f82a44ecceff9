"""Lattice energies from end to end, in small bases."""

import csv
from concurrent.futures import ThreadPoolExecutor

import cells
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from molecules import SAMPLES

import rsrpa_gpu as rs
from rsrpa_gpu.lattice.model import SHARPNESS
from rsrpa_gpu.units import PER_HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
KJ = PER_HARTREE["kJ/mol"]
MP2, HF = "HF+MP2", "HF"
POLAR = {"methods": [HF, MP2], "basis": "6-31g", "many_body": 3, "cutoff": 5.0, "trimer_cutoff": 4.0}


def helium(structure="fcc", nearest=3.0):
    return bulk("He", structure, a=nearest * (2**0.5 if structure == "fcc" else 1))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def polar(store):
    return rs.crystal(cells.hydrogen_fluoride(), store=store, **POLAR)


def test_the_plain_sums_are_those_of_the_interaction_energies_of_the_neighbours():
    found = rs.crystal(helium(), MP2, basis="cc-pvdz", many_body=3, cutoff=4.5, trimer_cutoff=3.5)
    pairs = [
        rs.interaction(Atoms("He2", [(0, 0, 0), (0, 0, r)]), None, MP2, basis="cc-pvdz")[MP2] for r in (3, 18**0.5)
    ]
    triangle = rs.interaction(Atoms("He3", 3 / 2**0.5 * np.eye(3)), None, MP2, basis="cc-pvdz", many_body=3)
    assert found.many_body[MP2][2] == pytest.approx(6 * pairs[0] + 3 * pairs[1], abs=2e-9)
    assert found.many_body[MP2][3] == pytest.approx(8 * triangle.many_body[MP2][3], abs=2e-9)
    assert found.terms[MP2]["far_dispersion"] < -1e-6
    assert found.terms[MP2]["many_body_dispersion"] == found.terms[MP2]["relaxation"] == 0


def test_the_terms_the_shells_and_the_clusters_add_up(polar):
    for name in (HF, MP2):
        for order, plain in polar.many_body[name].items():
            assert sum(
                one.count / order * one.energy[name] for one in polar.clusters if one.order == order
            ) == pytest.approx(plain)
            assert sum(one.energy for one in polar.shells[name] if one.order == order) == pytest.approx(plain)
        ends = sum(running.with_model[-1] for running in polar.running[name].values())
        assert ends + polar.terms[name]["relaxation"] == pytest.approx(polar[name])
    assert polar.terms[HF]["far_dispersion"] == 0 > polar.terms[MP2]["far_dispersion"]


def test_the_model_steadies_a_polar_crystal_and_a_longer_cutoff_computes_only_new_clusters(polar, store, monkeypatch):
    computed = []
    run_job = rs.dispatch.run_job
    monkeypatch.setattr(rs.dispatch, "run_job", lambda job, *rest: computed.append(job.label) or run_job(job, *rest))
    longer = rs.crystal(cells.hydrogen_fluoride(), store=store, **POLAR | {"cutoff": 7.0})
    assert len(computed) == len(longer.clusters) - len(polar.clusters) > 3
    assert all(label.startswith("dimer") and float(label.split()[3]) > 5 for label in computed)
    assert KJ * abs(longer.many_body[MP2][2] - polar.many_body[MP2][2]) > 0.3
    assert KJ * abs(longer[MP2] - polar[MP2]) < min(0.1, KJ * polar.left_out[MP2]["cutoff"])


def test_any_cell_gives_the_same_energy(polar, tmp_path):
    atoms = cells.turned_and_shuffled(cells.hydrogen_fluoride().repeat((2, 1, 2)))
    (tmp_path / "rounded.cif").write_text(cells.cif_in_p1(atoms, decimals=5))
    with ThreadPoolExecutor(1) as executor:
        rounded = rs.crystal(tmp_path / "rounded.cif", executor=executor, **POLAR)
    assert rounded.system["distinct_clusters"] == polar.system["distinct_clusters"]
    assert KJ * rounded[MP2] == pytest.approx(KJ * polar[MP2], abs=0.005)


def test_a_supercell_without_its_symmetry_gives_the_same_energy_from_the_same_clusters():
    settings = {
        "basis": "sto-3g",
        "cutoff": 4.0,
        "many_body": 3,
        "trimer_cutoff": 3.5,
        "relax": False,
        "symmetry": False,
    }
    atoms = cells.hydrogen_fluoride()
    first, second = (rs.crystal(one, HF, **settings) for one in (atoms, cells.skewed(atoms.repeat((1, 2, 1)))))
    assert (first.system["molecules"], second.system["molecules"]) == ({"FH": 1}, {"FH": 2})
    assert second.terms[HF] == pytest.approx(first.terms[HF], abs=1e-9)


def test_two_bodies_leave_the_others_out_and_estimate_them(polar, store, monkeypatch):
    pairs = rs.crystal(cells.hydrogen_fluoride(), store=store, **POLAR | {"many_body": 2, "trimer_cutoff": None})
    rest = polar[MP2] - pairs[MP2]
    assert list(pairs.many_body[MP2]) == [2] and KJ * rest < -0.2
    assert any("Stopping at two bodies may put the HF+MP2" in note for note in pairs.notes)
    # With the same damping, three bodies differ from the estimate by what the model misses of the computed trimers.
    monkeypatch.setattr("rsrpa_gpu.crystals.fits.DampingFit.sharpness", lambda *_: SHARPNESS)
    triples = rs.crystal(cells.hydrogen_fluoride(), store=store, **POLAR)
    missed = sum(one.count / 3 * (one.energy[MP2] - one.model[MP2]) for one in triples.clusters if one.order == 3)
    estimate = pairs.left_out[MP2]["three_and_more_bodies"]
    assert estimate == pytest.approx(triples[MP2] - pairs[MP2] - missed, 0.01)


def test_the_relaxation_is_that_of_the_molecule_by_itself(polar):
    alone = Atoms("FH", cells.hydrogen_fluoride().positions)
    for name in (HF, MP2):
        gain = rs.energy(alone, name, basis="6-31g")[name].e_tot - rs.optimize(alone, name, basis="6-31g").energy
        assert polar.terms[name]["relaxation"] == pytest.approx(gain, abs=1e-6)


def test_a_molecule_that_the_crystal_holds_flat_relaxes_off_its_saddle_point():
    flat = Atoms("NH3", [(0, 0, 0), *([np.cos(angle), np.sin(angle), 0] for angle in np.radians([0, 120, 240]))])
    found = rs.crystal(cells.packed(flat), HF, basis="sto-3g", cutoff=3.5)
    gain = rs.energy(flat, HF, basis="sto-3g")[HF].e_tot - rs.optimize(molecule("NH3"), HF, basis="sto-3g").energy
    assert found.terms[HF]["relaxation"] == pytest.approx(gain, abs=1e-6)


def test_several_kinds_of_molecule_count_alike():
    atoms = cells.packed("H2O", Atoms("Ne"), spacing=3.4)
    found = rs.crystal(atoms, HF, basis="sto-3g", cutoff=3.6)
    gain = (
        rs.energy(molecule("H2O"), HF, basis="sto-3g")[HF].e_tot
        - rs.optimize(molecule("H2O"), HF, basis="sto-3g").energy
    )
    assert found.system["molecules"] == {"H2O": 1, "Ne": 1}
    assert {one.formulas for one in found.clusters} == {("H2O", "H2O"), ("H2O", "Ne"), ("Ne", "Ne")}
    assert found.terms[HF]["relaxation"] == pytest.approx(gain / 2, abs=1e-6)


def test_the_limit_of_a_series_of_bases_is_that_of_each_order(store):
    settings = {"many_body": 3, "cutoff": 3.0, "trimer_cutoff": 3.0, "store": store}
    small, large, limit = (
        rs.crystal(helium(nearest=2.4), [HF, MP2], basis=basis, **settings).many_body
        for basis in ("cc-pvdz", "cc-pvtz", ["cc-pvdz", "cc-pvtz"])
    )
    for order in (2, 3):
        correlation = [one[MP2][order] - one[HF][order] for one in (small, large)]
        expected = large[HF][order] + (27 * correlation[1] - 8 * correlation[0]) / 19
        assert limit[MP2][order] == pytest.approx(expected, abs=1e-11) != large[MP2][order]


def test_a_method_without_a_gradient_says_whose_multipoles_it_has():
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 0.8)], cell=[3.4, 3.4, 3.9], pbc=True)
    found = rs.crystal(atoms, "HF+CCSD(T)", basis="6-31g", cutoff=3.5)
    assert "HF+CCSD(T) has no relaxed density, so its model has that of HF+MP2." in found.notes
    assert 2 < KJ * found.terms["HF+CCSD(T)"]["relaxation"] < 6


def test_forms_are_ranked_from_one_molecule_in_the_gas(polar, store):
    forms = [cells.hydrogen_fluoride(bond=0.99), cells.hydrogen_fluoride()]
    settings = POLAR | {"many_body": 2, "trimer_cutoff": None, "cutoff": 3.5, "store": store}
    ranked, alone = rs.crystal(forms, **settings), [rs.crystal(form, **settings)[MP2] for form in forms]
    assert list(ranked[MP2].items()) == [("Atoms (2)", 0), ("Atoms (1)", pytest.approx(alone[0] - alone[1], abs=1e-7))]
    assert any("shapes differ" in note for note in rs.crystal(forms, relax=False, **settings).notes)


@pytest.mark.slow
def test_conformers_are_measured_from_the_lowest():
    def form(name):
        return cells.packed(name, spacing=6.0)

    cis = molecule("HCOOH")
    cis.set_dihedral(2, 1, 0, 3, 180)
    ranked = rs.crystal([form("HCOOH"), form(cis)], HF, basis="sto-3g", cutoff=4.8)
    trans_cost, cis_cost = (KJ * one.terms[HF]["relaxation"] for one in ranked.crystals.values())
    assert cis_cost > trans_cost + 15
    assert any("relax to minima that differ" in note for note in ranked.notes)


def test_a_cluster_that_fails_is_named_and_voids_only_its_method(monkeypatch):
    run_job = rs.dispatch.run_job

    def failing(job, listener, *rest):
        outcome = run_job(job, listener, *rest)
        if job.label.startswith("dimer 2"):
            outcome.errors[MP2] = rs.InstabilityError("It is unstable.")
        return outcome

    monkeypatch.setattr(rs.dispatch, "run_job", failing)
    found = rs.crystal(helium(), [HF, MP2], basis="6-31g", cutoff=4.5)
    assert list(found.lattice_energy) == [HF]
    with pytest.raises(rs.InstabilityError, match=r"dimer 2 at 4\.24 angstrom in 6-31g: It is unstable"):
        found[MP2]


def test_a_crystal_on_the_device(cupy):
    settings = {"basis": "6-31g", "cutoff": 2.5, "precision": "light", "relax": False}
    host, device = (rs.crystal(cells.hydrogen_fluoride(), device=name, **settings) for name in ("cpu", "gpu"))
    assert set(device.devices.values()) == {"gpu"}
    assert device["RSH+lrRPAx"] == pytest.approx(host["RSH+lrRPAx"], abs=2e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"many_body": 4}, "from 2 to 3"),
        ({"cutoff": 2.0}, "no two molecules"),
        ({"cutoff": float("nan")}, "cutoff must be"),
        ({"trimer_cutoff": 4.0}, "Add --many-body 3"),
        ({"charge": 1}, "takes no charge"),
        ({"frozen": 2}, "'valence' or 'none'"),
        ({"cutof": 5}, "Unknown setting"),
        ({"source": []}, "No crystal"),
        ({"source": [helium(), cells.argon()]}, "not forms of one compound"),
    ],
)
def test_bad_requests(arguments, cause):
    with pytest.raises(rs.InputError, match=cause):
        rs.crystal(**{"source": helium()} | arguments)


def test_the_command_writes_its_tables_json_csv_and_plot(polar, store, rsrpa, tmp_path):
    cells.hydrogen_fluoride().write(tmp_path / "hf.xyz")
    words = ["crystal", tmp_path / "hf.xyz", "--method", "HF,HF+MP2", "--basis", "6-31g", "--store", store]
    words += ["--many-body", 3, "--cutoff", 5, "--trimer-cutoff", 4]
    status, data, _ = rsrpa(*words, "--json", "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert status == 0 and data["lattice_energy"] == pytest.approx(polar.lattice_energy)
    assert data["many_body"][MP2] == pytest.approx({"2": polar.many_body[MP2][2], "3": polar.many_body[MP2][3]})
    rows = [row for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines()) if row["order"] == "2"]
    assert sum(float(row["count"]) / 2 * float(row["HF+MP2_hartree"]) for row in rows) == pytest.approx(
        polar.many_body[MP2][2]
    )
    assert "three and more bodies" in (tmp_path / "a.svg").read_text()
    (total,) = [line for line in rsrpa(*words)[1].splitlines() if line.startswith("lattice energy")]
    assert total.split()[2:] == [f"{KJ * polar[name]:.3f}" for name in (HF, MP2)]
    assert rsrpa(*words, "--csv", tmp_path / "hf.xyz")[0] == 2


def test_the_command_ranks_the_blocks_of_a_cif(rsrpa, tmp_path):
    (tmp_path / "a.cif").write_text(
        cells.cif_in_p1(helium(nearest=2.6), name="tight") + cells.cif_in_p1(helium("hcp"), name="loose")
    )
    words = "crystal", tmp_path / "a.cif", "--method", "HF", "--basis", "6-31g", "--cutoff", 3.2
    status, data, progress = rsrpa(*words, "--json")
    assert status == 0 and "dimer 1 at 2.60 angstrom" in progress
    assert [row["name"][-5:] for row in data["ranking"][HF]] == ["loose", "tight"]
    gap, doubt = (data["ranking"][HF][1][key] for key in ("relative_energy", "uncertainty"))
    assert doubt > 0 and any("by less than what" in note for note in data["notes"]) == (gap < doubt)
    assert "above the lowest" in rsrpa(*words)[1]
    assert rsrpa(*words, "--json", "--block", "tight")[1]["lattice_energy"] == data["crystals"][0]["lattice_energy"]


def test_a_dry_run_counts_the_clusters_that_the_store_lacks(polar, store, rsrpa, tmp_path):
    cells.hydrogen_fluoride().write(tmp_path / "hf.xyz")
    words = ["crystal", tmp_path / "hf.xyz", "--method", "HF,HF+MP2", "--basis", "6-31g", "--dry-run"]
    words += ["--many-body", 3, "--cutoff", 5, "--trimer-cutoff", 4.9]
    fresh, known = (rsrpa(*words, "--json", "--store", where)[1] for where in (tmp_path / "none", store))
    counts, done = fresh["crystals"][0]["distinct_clusters"], polar.system["distinct_clusters"]
    assert fresh["crystals"][0]["new_clusters"] == counts and not (tmp_path / "none").exists()
    assert known["crystals"][0]["new_clusters"] == {"2": 0, "3": counts["3"] - done["3"]}
    assert 0 < known["total_cpu_seconds"] < fresh["total_cpu_seconds"]
    assert f"to compute: {counts['2']} of the dimers" in rsrpa(*words)[1]


def test_the_model_is_a_stage_of_the_plan_and_is_refused_before_any_cluster(rsrpa, tmp_path, monkeypatch):
    helium().write(tmp_path / "a.xyz")
    monkeypatch.setattr("rsrpa_gpu.crystals.study.model_bytes", lambda packing: 9e9)
    monkeypatch.setattr(rs.dispatch, "run_job", None)
    words = "crystal", tmp_path / "a.xyz", "--basis", "6-31g", "--cutoff", 3.5, "--no-relax", "--max-memory", 5000
    status, data, message = rsrpa(*words, "--dry-run", "--json")
    plan = data["dry_run"][0]["plans"][0]
    assert plan["stages"][-1]["name"] == "classical model" and plan["host_mb"] > 9000
    assert status == rsrpa(*words)[0] == 2 and "classical model needs" in message


@pytest.mark.slow
def test_cartesian_sites_in_the_axes_of_their_matrix():
    found = rs.crystal(SAMPLES / "cartesian_c_along_z.cif", MP2, basis="6-31G", cutoff=4.5, relax=False)
    assert KJ * found[MP2] == pytest.approx(-6.653, abs=1e-3)
