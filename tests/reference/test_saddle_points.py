"""An SCF ends in a minimum, or says that it did not. The energies are stock PySCF's, after following its analysis."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from molecules import SAMPLES, molecule
from pyscf import scf

import rsrpa_gpu as rs

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")


@pytest.mark.parametrize(
    ("atoms", "charge", "spin", "expected"),
    [
        ("Fe", 0, 4, -1262.264705),
        ("Co", 2, 3, -1380.391395),
        ("V", 0, 3, -942.785564),
        ("Ti", 0, 2, -848.326273),
        ("N 0 0 0; N 0 0 1.12", 1, 1, -108.319180),
        ("C 0 0 0; C 0 0 1.25", 0, 0, -75.368146),
        ("N 0 0 0; N 0 0 1.5", 0, 0, -108.626756),
    ],
)
def test_hartree_fock_ends_in_a_minimum(atoms, charge, spin, expected):
    result = rs.energy(molecule(atoms, "6-31G", charge=charge, spin=spin), "HF", integrals="exact")
    assert result["HF"].e_tot == pytest.approx(expected, abs=2e-6)


def test_the_note_gives_the_saddle_point_that_other_programs_report():
    result = rs.energy(SAMPLES / "o2_magmom.xyz", "HF", basis="STO-3G", integrals="exact")
    assert result["HF"].e_tot == pytest.approx(-147.635555, abs=2e-6)
    assert any("saddle point at -147.634049 Eh" in note for note in result.notes)


@pytest.mark.slow
def test_pyscf_finds_no_way_down_from_our_iron_atom():
    mf = rs.RSH(molecule("Fe", "def2-SVP", spin=4), device="cpu").run()
    assert mf.e_tot < -1263.2296 and mf.stability(return_status=True)[2]


def test_a_state_that_the_user_chose_is_kept_and_noted():
    mf = scf.UHF(molecule("N 0 0 0; N 0 0 1.12", "6-31G", charge=1, spin=1)).run()
    with pytest.warns(rs.RsrpaWarning, match="a lower state exists"):
        model = rs.MP2(mf).run()
    assert model.e_tot - model.e_corr == pytest.approx(-108.289339, abs=2e-6)


def test_the_fragments_of_a_counterpoise_job_are_in_the_state_of_the_complex():
    mol = molecule("Fe 0 0 0; He 0 0 9", "6-31G", spin=4)
    result = rs.interaction(mol, methods="HF+MP2", fragment_spins=[4, 0])
    assert abs(result["HF+MP2"]) < 2e-6 and result.energies["HF+MP2"].e_ref < -1265.11


@pytest.mark.parametrize("in_parallel", [False, True])
def test_a_curve_stays_on_one_state(in_parallel):
    distances = np.arange(5.6, 7.7, 0.4)
    with ThreadPoolExecutor(1) as pool:
        options = {"basis": "6-31G", "c6": False, "executor": pool if in_parallel else None}
        found = rs.curve(("F", "Ar"), methods="HF", distances=distances, **options).to_dict()["points"]
    repulsion = np.log([point["interaction"]["HF"] for point in found[:4]])
    assert np.abs(np.diff(repulsion, 2)).max() < 0.05
