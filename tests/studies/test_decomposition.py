import csv
from itertools import combinations

import numpy as np
import pytest
from molecules import GEOMETRIES, molecule
from pyscf import ao2mo, lo, scf

import rsrpa_gpu as rs
from rsrpa_gpu.units import PER_HARTREE

DIMER = GEOMETRIES / "water_dimer.xyz"
RINGS = ["RSH+lrMP2", "RSH+lrRPA", "RSH+lrRPAx", "RSH+lrRPAx-SO2+OC"]
SMALL = {"basis": "6-31G", "device": "cpu", "decompose": True}
WATER = "O 0 0 0; H 0.757 0 -0.586; H -0.757 0 -0.586"
pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")


def plain_terms(mol, groups):
    """Return those of HF+MP2 from stock PySCF and four-index integrals, and the dispersion of each pair."""
    labels, positions = [mol.atom_symbol(k) for k in range(mol.natm)], mol.atom_coords()
    parts = [
        molecule(
            [(s if k in own else f"ghost-{s}", x) for k, (s, x) in enumerate(zip(labels, positions))],
            mol.basis,
            unit="Bohr",
        )
        for own in groups
    ]
    whole, *fragments = (scf.RHF(one).run(conv_tol=1e-12) for one in (mol, *parts))
    electrostatics = 0.0
    for (first, a), (second, b) in combinations(zip(fragments, groups), 2):
        dm, other = first.make_rdm1(), second.make_rdm1()
        electrostatics += np.vdot(dm, second.get_j() + second.mol.intor("int1e_nuc"))
        electrostatics += np.vdot(other, first.mol.intor("int1e_nuc"))
        charges = mol.atom_charges()
        electrostatics += sum(
            charges[i] * charges[j] / np.linalg.norm(positions[i] - positions[j]) for i in a for j in b
        )
    stacked = np.hstack([one.mo_coeff[:, one.mo_occ > 0] for one in fragments])
    frozen = whole.energy_tot(2 * stacked @ np.linalg.inv(stacked.T @ whole.get_ovlp() @ stacked) @ stacked.T)
    filled = whole.mo_occ > 0
    local = lo.Boys(mol, whole.mo_coeff[:, filled]).kernel()
    centres = np.einsum("pi,xpq,qi->ix", local, mol.intor("int1e_r"), local)
    nearest = np.linalg.norm(centres[:, None] - positions, axis=2).argmin(axis=1)

    def correlation(atoms):
        own = local[:, np.isin(nearest, atoms)]
        levels, turn = np.linalg.eigh(own.T @ whole.get_fock() @ own)
        gaps = whole.mo_energy[~filled] - levels[:, None]
        integrals = ao2mo.general(mol, (own @ turn, whole.mo_coeff[:, ~filled]) * 2, compact=False).reshape(
            gaps.shape * 2
        )
        return -np.vdot(integrals / np.add.outer(gaps, gaps), 2 * integrals - integrals.transpose(0, 3, 2, 1))

    between = [correlation(a + b) - correlation(a) - correlation(b) for a, b in combinations(groups, 2)]
    terms = {
        "electrostatics": electrostatics,
        "repulsion": frozen - sum(one.e_tot for one in fragments) - electrostatics,
        "induction": whole.e_tot - frozen,
        "dispersion": correlation(range(mol.natm)) - sum(map(correlation, groups)),
    }
    return terms, between


def test_the_terms_are_the_printed_ones_also_pair_by_pair():
    mol = molecule("H 0 0 0; H 0 0.1 0.75; He 0 0.3 2.9; He 2.2 0 1; H 0 2.6 0.9; H 0.6 3 1", "cc-pVDZ")
    expected, between = plain_terms(mol, [[0, 1], [2], [3], [4, 5]])
    found = rs.interaction(mol, method="HF+MP2", integrals="exact", tol=1e-9, device="cpu", decompose=True)
    assert {name: found.decomposition["HF+MP2"][name] for name in expected} == pytest.approx(expected, abs=1e-8)
    assert [own["dispersion"] for own in found.pair_terms["HF+MP2"].values()] == pytest.approx(between, abs=1e-8)
    assert "dispersion of fragments 2+4" in str(found)


CASES = {
    "a hydrogen bond": (DIMER, {}),
    "mirror images": (molecule("H 0 0 0; H 0 0 0.74; H 3 0 0; H 3 0 0.74"), {"basis": "aug-cc-pVDZ"}),
    "an ion": (molecule(f"{WATER}; Na 0 0 2.3", charge=1), {"fragment_charges": [0, 1]}),
    "a radical": (molecule(f"{WATER}; N 0 0.2 3.1; H 0 0.2 2.08; H 1 0.2 3.3", spin=1), {"fragment_spins": [0, 1]}),
    "opposed spins": (molecule("H 0 0 0; Li 0 0 5.5"), {"fragment_spins": [1, 1], "spin": 0}),
    "a core potential": (molecule(f"{WATER}; Xe 0 0.3 3.9", "def2-SVP", ecp={"Xe": "def2-SVP"}), {"basis": None}),
}


@pytest.mark.parametrize("case", [pytest.param(c, marks=pytest.mark.slow) if c == "a radical" else c for c in CASES])
def test_they_add_up_and_light_precision_hardly_moves_them(case):
    source, options = CASES[case]
    methods = RINGS if case == "a hydrogen bond" else RINGS[-1:]
    full, light = (rs.interaction(source, None, methods, precision=p, **SMALL | options) for p in ("full", "light"))
    for name in methods:
        assert sum(full.decomposition[name].values()) == pytest.approx(full[name], abs=1e-12)
        assert light.decomposition[name] == pytest.approx(full.decomposition[name], abs=0.03 / PER_HARTREE["kcal/mol"])
        assert full.decomposition[name]["dispersion"] < 0 and full.decomposition[name]["induction"] < 0


def test_symmetry_changes_no_term():
    mol = molecule("H 0 0 0; H 0 0 0.74; H 3 0 0; H 3 0 0.74", "aug-cc-pVDZ")
    choices = [{"symmetry": False}, {}]
    options = {"tol": 1e-8, "grid_level": 1, "device": "cpu", "decompose": True}
    plain, quick = (rs.interaction(mol, method=RINGS[2], **options, **choice).decomposition for choice in choices)
    assert quick[RINGS[2]] == pytest.approx(plain[RINGS[2]], abs=2e-8)


def test_far_apart_only_the_multipoles_and_the_dispersion_are_left():
    def at(distance):
        return molecule(f"Li 0 0 0; H 0 0 1.6; Li 0 0 {distance}; H 0 0 {distance + 1.6}")

    found = rs.interaction(at(60), method="RSH+lrRPAx", tol=1e-9, **SMALL).decomposition["RSH+lrRPAx"]
    dipole = rs.gradient(molecule("Li 0 0 0; H 0 0 1.6"), "RSH", basis="6-31G", device="cpu").dipoles["RSH"][2]
    assert found["electrostatics"] == pytest.approx(-2 * dipole**2 / (60 / 0.529177) ** 3, rel=5e-3)
    assert abs(found["repulsion"]) + abs(found["induction"]) < 1e-3 * abs(found["electrostatics"])
    atoms = rs.interaction(molecule("Be 0 0 0; Be 0 0 12"), None, [*RINGS, "RSH+lrSOSEX"], **SMALL)
    for name, terms in atoms.decomposition.items():
        correlation = atoms.energies[name].e_corr - sum(part.e_corr for part in atoms.fragment_energies[name])
        assert terms["dispersion"] == pytest.approx(correlation, rel=5e-3)


def test_the_overlap_correction_is_repulsion_and_any_other_correction_is_a_term():
    found = rs.interaction(DIMER, None, ["RSH+lrRPAx-SO2", RINGS[-1]], correct_with="HF+MP2", **SMALL)
    plain, corrected = found.decomposition.values()
    assert corrected["repulsion"] - plain["repulsion"] == pytest.approx(found.corrections[RINGS[-1]]["OC"])
    assert "near_pairs" in corrected and sum(corrected.values()) == pytest.approx(found[RINGS[-1]], abs=1e-12)


def test_the_store_serves_the_terms_the_interaction_alone_and_the_scfs(tmp_path):
    options = {"method": "HF+MP2", "basis": "6-31G", "device": "cpu", "store": tmp_path}
    rs.interaction(DIMER, **options | {"method": "HF"})
    first, again, alone = (rs.interaction(DIMER, decompose=wanted, **options) for wanted in (True, True, False))
    assert [one.reused for one in (first, again, alone)] == [0, 1, 1] and not alone.decomposition
    assert again.decomposition == first.decomposition
    assert first.decomposition["HF+MP2"] == pytest.approx(
        rs.interaction(DIMER, method="HF+MP2", **SMALL).decomposition["HF+MP2"], abs=1e-7
    )


def test_at_a_basis_limit_they_still_add_up():
    mol = molecule("H 0 0 0; H 0 0 0.74; He 0 0.5 3")
    found = rs.interaction(mol, method="HF+MP2", **SMALL | {"basis": ["cc-pVDZ", "cc-pVTZ"]})
    small, large = (one.decomposition["HF+MP2"]["dispersion"] for one in found.by_basis.values())
    assert found.decomposition["HF+MP2"]["dispersion"] == pytest.approx((27 * large - 8 * small) / 19)
    assert sum(found.decomposition["HF+MP2"].values()) == pytest.approx(found["HF+MP2"], abs=1e-12)


def test_a_curve_plots_them_and_a_batch_lists_them(rsrpa, tmp_path):
    flags = "--basis", "6-31G", "--method", "HF+MP2", "--decompose", "--json", "--csv", tmp_path / "out.csv"
    plot = "--plot", tmp_path / "out.svg"
    status, curve, _ = rsrpa("curve", "He", "Ne", "--distances", "5,6,7", "--no-c6", *flags, *plot)
    assert status == 0 and "electrostatics" in (tmp_path / "out.svg").read_text()
    for point in curve["points"]:
        assert sum(point["decomposition"]["HF+MP2"].values()) == pytest.approx(point["interaction"]["HF+MP2"])
    terms = rsrpa("batch", DIMER, *flags)[1]["results"]["water_dimer"]["decomposition"]["HF+MP2"]
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert float(row["induction / kcal/mol"]) == pytest.approx(terms["induction"] * PER_HARTREE["kcal/mol"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "HF+CCSD(T)"}, "CCSD.T. cannot"), ({"solvent": "water"}, "solvent"), ({"cutoff": 4}, "cutoff")],
)
def test_what_cannot_be_split_is_refused_by_name(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.interaction(DIMER, **SMALL, **options)


@pytest.mark.parametrize(
    ("case", "precision"), [("a hydrogen bond", "light"), pytest.param("a radical", "full", marks=pytest.mark.slow)]
)
def test_on_the_device(cupy, case, precision):
    source, options = CASES[case]
    methods, options = ["RSH+lrMP2", "RSH+lrRPA", "RSH+lrRPAx-SO2"], SMALL | options | {"precision": precision}
    host, device = (rs.interaction(source, None, methods, **options | {"device": side}) for side in ("cpu", "gpu"))
    assert set(device.devices.values()) == {"gpu"}
    for name in methods:
        assert device.decomposition[name] == pytest.approx(host.decomposition[name], abs=1e-5)
