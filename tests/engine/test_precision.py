"""Precision 'light': its accuracy, what wins over it, and where it gives way."""

import pickle

import numpy as np
import pytest
from molecules import AMINO, GEOMETRIES, LOPSIDED_WATER, SAMPLES, dimer, make_jobs, molecule
from scipy.spatial.transform import Rotation

import rsrpa_gpu as rs
from rsrpa_gpu.integrals import parts
from rsrpa_gpu.integrals.fitting import FittingBasis
from rsrpa_gpu.methods.interactions import Interaction
from rsrpa_gpu.units import PER_HARTREE

DIMER = GEOMETRIES / "water_dimer.xyz"
DONOR = "O 0 0 0; H 0.04 0.02 -0.97; H 0.92 0 0.28"
BOUND = 0.01 / PER_HARTREE["kcal/mol"]
LIGHT = {"precision": "light", "device": "cpu"}


def settings(source=DIMER, methods="RSH+lrRPAx", **options):
    return make_jobs(source, methods, "6-31G", {"precision": "light", **options}, counterpoise=False)[0].settings


@pytest.mark.parametrize(
    ("atoms", "charge", "spin", "mu"),
    [
        ("O 0.1 0 -2.9; H 0.1 0.77 -3.5; H 0.1 -0.77 -3.5", 0, 0, 1.0),
        ("Br 0.3 0.1 -3.3", -1, 0, 0.5),
        pytest.param("N 0.1 0 -3.0; H 0.1 0.8 -3.64; H 0.12 -0.8 -3.63", 0, 1, 0.3, marks=pytest.mark.slow),
    ],
    ids=["water", "bromide", "amino"],
)
def test_interactions_are_within_a_hundredth_of_a_kcal(atoms, charge, spin, mu):
    mol = molecule(f"{DONOR}; {atoms}", "aug-cc-pVDZ", charge=charge, spin=spin)
    options = {"fragment_charges": [0, charge], "fragment_spins": [0, spin], "mu": mu, "device": "cpu"}
    light, full = (rs.interaction(mol, precision=precision, **options) for precision in ("light", "full"))
    assert light.interaction == pytest.approx(full.interaction, abs=BOUND)
    assert light.interaction != full.interaction and light.energies["RSH+lrRPAx"].excitations_kept
    assert (light.settings["precision"], full.settings["precision"]) == ("light", "full")


def test_a_turned_copy_has_the_same_interaction():
    mol = molecule(f"{DONOR}; Ne 0.9 0.2 -3.2", "6-31+G*")
    turned = mol.set_geom_(Rotation.random(random_state=0).apply(mol.atom_coords("angstrom")), inplace=False)
    first, second = (rs.interaction(one, **LIGHT).interaction for one in (mol, turned))
    assert first == pytest.approx(second, abs=0.3 * BOUND)


def test_a_setting_that_the_user_gives_wins(rsrpa):
    assert (settings().grid_level, settings().truncate, settings().has_light_fits) == (1, "normal", True)
    given = settings(grid_level=3, truncate=None, tol=1e-6, auxbasis="def2-svp-jkfit")
    assert (given.grid_level, given.truncate, given.tol, given.has_light_fits) == (3, None, 1e-6, False)
    words = "energy", DIMER, "--precision", "light", "--dry-run", "--json"
    for flags, expected in (((), (1, "normal")), (("--grid-level", 3, "--truncate", "none"), (3, None))):
        found = rsrpa(*words, *flags)[1]["dry_run"][0]["settings"]
        assert (found["grid_level"], found["truncate"]) == expected
    with pytest.raises(rs.InputError, match="full, light"):
        settings(precision="low")
    with pytest.raises(rs.InputError, match="Unknown setting"):
        settings(lightened=frozenset())


@pytest.mark.parametrize(
    ("mol", "options", "mention"),
    [
        (molecule(LOPSIDED_WATER, "6-31G"), {"methods": ["HF+MP2", "PBE"]}, "full-range methods"),
        (molecule(LOPSIDED_WATER, "6-31G"), {"mu": 2.0, "methods": "RSH+lrMP2"}, "mu is not between"),
        (
            molecule("Li 0 0 0; Li 0 0 2.7; Be 0 3 1", "6-31G"),
            {"methods": "RSH", "tol": 1e-6, "grid_level": 2},
            "on Li, Be",
        ),
    ],
)
def test_where_it_cannot_keep_its_accuracy_it_is_full_and_says_so(mol, options, mention):
    with pytest.warns(rs.RsrpaWarning) as caught:
        light = rs.energy(mol, **LIGHT, **options)
    assert any(mention in str(warning.message) for warning in caught)
    for name, energy in rs.energy(mol, device="cpu", **options).energies.items():
        assert light[name].e_tot == pytest.approx(energy.e_tot, abs=1e-8)


def test_the_interaction_of_two_atoms_is_that_of_full():
    mol = dimer("He", "Ne", 5.5, "6-31+G")
    with pytest.warns(rs.RsrpaWarning, match="between two atoms"):
        light = rs.interaction(mol, **LIGHT)
    assert light.interaction == pytest.approx(rs.interaction(mol, device="cpu").interaction, abs=1e-12)


@pytest.mark.filterwarnings("ignore:Precision 'light'")
def test_separate_runs_are_size_consistent():
    """Neither a metal nor a diatomic changes what another molecule gets."""
    pieces = LOPSIDED_WATER, "Li 60 0 0; H 60 0.3 1.6", "Ne 0 60 0"
    whole, *apart = (
        rs.energy(molecule(atoms, "6-31G"), "RSH+lrMP2", symmetry=False, **LIGHT)
        for atoms in ("; ".join(pieces), *pieces)
    )
    assert whole["RSH+lrMP2"].e_tot == pytest.approx(sum(one["RSH+lrMP2"].e_tot for one in apart), abs=3e-6)


@pytest.mark.filterwarnings("ignore:Precision 'light'")
def test_both_ranges_in_one_job_each_get_their_own():
    mol, methods = molecule(LOPSIDED_WATER, "6-31G"), ["PBE+RPA", "RSH+lrRPA"]
    both = rs.energy(mol, methods, **LIGHT)
    assert both["PBE+RPA"].e_tot == pytest.approx(rs.energy(mol, "PBE+RPA", device="cpu")["PBE+RPA"].e_tot, abs=1e-9)
    assert both["RSH+lrRPA"].e_tot == pytest.approx(rs.energy(mol, "RSH+lrRPA", **LIGHT)["RSH+lrRPA"].e_tot, abs=2e-6)


def test_the_long_range_set_follows_mu():
    mol = molecule(LOPSIDED_WATER)
    sizes = [FittingBasis(light=True).molecule(mol, Interaction(mu)).nao for mu in (0.3, 0.5, 1.0)]
    assert sizes[0] < sizes[1] < sizes[2] < FittingBasis().molecule(mol, Interaction(1.0)).nao / 1.5


def test_the_store_keeps_the_precisions_apart(tmp_path):
    options = {"basis": "6-31G", "store": tmp_path, "device": "cpu", "grid_level": 1, "truncate": "normal", "tol": 1e-5}
    runs = [rs.energy(DIMER, precision=precision, **options) for precision in ("full", "light", "light", "full")]
    assert [run.reused for run in runs] == [0, 0, 1, 1]
    assert len(list((tmp_path / "references").iterdir())) == 2


def test_the_classes_give_the_commands_energy():
    mol = molecule(LOPSIDED_WATER, "6-31G*")
    expected, mf = rs.energy(mol, **LIGHT)["RSH+lrRPAx"], rs.RSH(mol, **LIGHT).run()
    model = pickle.loads(pickle.dumps(rs.RPAx(mf))).run()
    assert model.precision == "light" and model.excitations_kept
    assert model.e_tot == pytest.approx(expected.e_tot, abs=2e-6)
    assert rs.RPAx(mf, truncate=None).run().excitations_kept is None
    assert rs.RPAx(mf).run(truncate=None).excitations_kept is None
    assert rs.RPAx(mf).run(precision="full").excitations_kept is None
    assert rs.RPAx(rs.RSH(mol, device="cpu").run()).run(precision="light").excitations_kept


def test_a_numerical_gradient_is_that_of_the_whole_space_and_says_so():
    mol = molecule(LOPSIDED_WATER, "6-31G")
    with pytest.warns(rs.RsrpaWarning, match="keeps the whole space"):
        numerical = rs.gradient(mol, numerical=True, **LIGHT)
    analytic = rs.gradient(mol, truncate=None, **LIGHT)
    np.testing.assert_allclose(analytic.gradients["RSH+lrRPAx"], numerical.gradients["RSH+lrRPAx"], atol=2e-6)


def test_a_job_that_is_too_large_is_told_of_it(rsrpa):
    words = "interaction", DIMER, "--basis", "aug-cc-pV5Z", "--max-memory", "200", "--dry-run"
    assert "Use --precision light" in rsrpa(*words)[2]
    assert "--precision light" not in rsrpa(*words, "--precision", "light")[2]


@pytest.mark.parametrize(("atoms", "spin"), [(f"{LOPSIDED_WATER}; Ne 4 0 1", 0), (f"{AMINO}; He 0.3 2.4 1", 1)])
def test_the_parts_of_a_large_molecule_give_the_same(atoms, spin, monkeypatch):
    mol = molecule(atoms, "6-31+G*", spin=spin)
    expected = rs.interaction(mol, **LIGHT).interaction
    monkeypatch.setattr(parts, "LARGE", 10)
    assert rs.interaction(mol, **LIGHT).interaction == pytest.approx(expected, abs=0.1 * BOUND)


@pytest.mark.parametrize(
    ("atoms", "charge", "options", "mention"),
    [
        ("H 0 0 0", -1, {}, "holds its charge loosely"),
        ("C 0 0 0; H 1.03 0 -0.4; H -0.51 0.89 -0.4; H -0.51 -0.89 -0.4", -1, {}, "holds its charge loosely"),
        ("O 0 0 0; O 0 0 -1.35", -1, {}, "holds its charge loosely"),
        ("H 0 0 0; Li 0 0 -1.6", 0, {}, "holds its charge loosely"),
        ("Br 0 0 0", -1, {"mu": 1.0}, "mu is not between 0.3 and 0.7"),
        ("Br 0 0 0", -1, {}, None),
        ("C 0 0 0; N 0 0 -1.18", -1, {}, None),
    ],
)
def test_anions_that_the_light_sets_cannot_fit_get_the_finer_ones(atoms, charge, options, mention):
    count = atoms.count(";") + 1
    mol = molecule(f"{atoms}; H 0 0 2; F 0 0 2.95", "6-31G", charge=charge, spin=None)
    fragments = {"fragments": [range(count), [count, count + 1]], "fragment_charges": [charge, 0]}
    (job,) = make_jobs(mol, "RSH", None, {"precision": "light", **fragments, **options}, counterpoise=True)
    assert job.settings.has_light_fits == (mention is None)
    assert mention is None or mention in job.notes[-1]


def test_a_hydride_keeps_the_promise():
    full, light = (rs.interaction(SAMPLES / "hydride.psi4", precision=name).interaction for name in ("full", "light"))
    assert light == pytest.approx(full, abs=0.01 / 627.5)
