"""SCFs that start in a small basis and go in step, on small molecules, against the plain loop."""

from collections import Counter

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.engine import mean_fields
from rsrpa_gpu.integrals import parts
from rsrpa_gpu.integrals.coulomb import DirectCoulomb
from rsrpa_gpu.reference import in_step, saddle
from rsrpa_gpu.reference.convergence import Convergence
from rsrpa_gpu.reference.small_basis import SmallBasis
from rsrpa_gpu.system.molecule import from_pyscf

DONOR = "O 0 0 0; H 0.04 0.02 -0.97; H 0.92 0 0.28"
DIMER = f"{DONOR}; O 0.1 0 -2.9; H 0.1 0.77 -3.5; H 0.1 -0.77 -3.5"
OPTIONS = {"methods": "RSH+lrMP2", "device": "cpu", "precision": "light"}


@pytest.fixture
def large(monkeypatch):
    """Return a function that gives small molecules the path of large ones, and counts what then happens."""

    def switch():
        counts, run, exact = Counter(), Convergence.run, DirectCoulomb.__call__

        def plain_loop(self, guess):
            counts["plain loops", self.mf.mol.nao] += 1
            return run(self, guess)

        def coulomb(self, density):
            counts["exact J", density.matrices.shape[-1]] += 1
            return exact(self, density)

        monkeypatch.setattr(parts, "LARGE", 10)
        monkeypatch.setattr("rsrpa_gpu.engine.starts._LARGEST_SHARE", 0.7)
        monkeypatch.setattr(Convergence, "run", plain_loop)
        monkeypatch.setattr(DirectCoulomb, "__call__", coulomb)
        return counts

    return switch


def energies(result):
    (whole,), (fragments,) = result.energies.values(), result.fragment_energies.values()
    return np.array([[one.e_ref, one.e_corr] for one in (whole, *fragments)])


CASES = {
    "hydrogen bond": (molecule(DIMER, "aug-cc-pVDZ"), {}),
    "full precision": (molecule(DIMER, "6-31+G*"), {"precision": "full"}),
    "anion": (molecule(f"{DONOR}; F 0.1 0.1 -2.5", "aug-cc-pVDZ", charge=-1), {"fragment_charges": [0, -1]}),
    "radical": (molecule(f"{AMINO}; Ne 0.3 2.9 1", "6-31+G*", spin=1), {}),
    "core potential": (molecule(f"{DONOR}; Xe 0.3 0.2 -3.9", "def2-SVP", ecp={"Xe": "def2-SVP"}), {}),
    "Cartesian": (molecule(DIMER, "6-31G**", cart=True), {}),
    "mirror images": (molecule("F 0 0 1.5; H 0.9 0.1 1.6; F 0 0 -1.5; H -0.9 -0.1 -1.6", "aug-cc-pVDZ"), {}),
}


@pytest.mark.filterwarnings("ignore:Precision 'light'")
@pytest.mark.parametrize(("mol", "options"), CASES.values(), ids=CASES)
def test_it_ends_where_the_plain_loop_does_with_one_exact_j_for_all(mol, options, large):
    options = OPTIONS | {"tol": 1e-6} | options
    expected = energies(rs.interaction(mol, **options | {"tol": 1e-8}))
    counts = large()
    np.testing.assert_allclose(energies(rs.interaction(mol, **options)), expected, atol=1e-7, rtol=0)
    assert counts["plain loops", mol.nao] == 0 and 1 <= counts["exact J", mol.nao] <= 2


@pytest.mark.parametrize("precision", ["light", "full"])
def test_the_true_gradient_is_at_the_target(precision, large, monkeypatch):
    mol, found, finish = molecule(DIMER, "aug-cc-pVDZ"), [], Convergence.finish
    plain = rs.RSH(mol, device="cpu", precision=precision)
    plain.two_electron_integrals()
    large()
    monkeypatch.setattr(Convergence, "finish", lambda self: found.append(self.mf) or finish(self))
    rs.interaction(mol, **OPTIONS | {"methods": "RSH", "precision": precision})
    whole = found[-1]
    assert np.linalg.norm(plain.get_grad(whole.mo_coeff, whole.mo_occ)) < 1.5 * whole.conv_tol_grad


@pytest.mark.parametrize("fault", ["a start that is far off", "no convergence", "not the lowest orbitals"])
def test_the_plain_loop_takes_over(fault, large, monkeypatch):
    mol = molecule(DIMER, "6-31+G*")
    expected, counts = energies(rs.interaction(mol, **OPTIONS)), large()
    if fault == "a start that is far off":
        occupied = in_step.occupied_orbitals
        monkeypatch.setattr(mean_fields, "occupied_orbitals", lambda *given: [1.5 * c for c in occupied(*given)])
    else:
        monkeypatch.setattr(in_step, "_MOST_CYCLES" if fault == "no convergence" else "_SAME_SPACE", 0)
    np.testing.assert_allclose(energies(rs.interaction(mol, **OPTIONS)), expected, atol=5e-7, rtol=0)
    assert counts["plain loops", mol.nao] == 3


def test_an_open_shell_is_tested_for_a_saddle_point_in_the_large_basis(large, monkeypatch):
    mol, softest, tested = molecule(AMINO, "aug-cc-pVDZ", spin=1), saddle.softest_mode, []
    counts = large()
    monkeypatch.setattr(saddle, "softest_mode", lambda mf, *rest: tested.append(mf.mol.nao) or softest(mf, *rest))
    rs.energy(mol, **OPTIONS)
    assert counts["plain loops", mol.nao] == 0 and tested[-1] == mol.nao


@pytest.mark.parametrize(
    ("atoms", "basis", "has_start"),
    [
        (LOPSIDED_WATER, "cc-pVTZ", True),
        (LOPSIDED_WATER, "6-31G", False),
        ("N 0 0 0; N 0 1 4; He 4 0 0", "cc-pVTZ", False),
    ],
    ids=["it pays", "it would not pay", "a broken bond"],
)
def test_the_plan_says_whether_there_is_a_small_basis(atoms, basis, has_start, large, rsrpa, tmp_path):
    molecule(atoms).tofile(str(path := tmp_path / "molecule.xyz"))
    large()
    (plan,) = rsrpa("energy", path, "--basis", basis, "--device", "cpu", "--dry-run", "--json")[1]["dry_run"][0][
        "plans"
    ]
    assert (plan["stages"][0]["name"] == "SCF in a small basis") == has_start


def test_more_parts_than_go_in_one_step_and_some_from_the_store(large, tmp_path):
    mol = molecule("He 0 0 0; Ne 0.2 0 3; H 3 0 0; H 3 0.74 0.1", "aug-cc-pVDZ")
    expected = rs.interaction(mol, many_body=2, **OPTIONS)
    counts = large()
    for _ in range(2):
        found = rs.interaction(mol, many_body=2, store=tmp_path, **OPTIONS)
        np.testing.assert_allclose(energies(found), energies(expected), atol=1e-7, rtol=0)
        for path in [*tmp_path.glob("*.json"), *sorted(tmp_path.glob("references/*"))[::2]]:
            path.unlink()
    assert counts["plain loops", mol.nao] == 0


@pytest.mark.parametrize(
    "mol",
    [
        molecule("O 0 0 0; ghost-Cl 0 0 2; H 0 1 0", "aug-cc-pVTZ", charge=-1),
        molecule("I 0 0 0; Cu 0 0 2.4", "def2-TZVP", ecp={"I": "def2-TZVP"}, cart=True),
        molecule("Li 0 0 0; H 0 0 1.6", {"Li": "ano@4s3p2d", "H": [[1, [1.0, 1.0]], [0, [3.0, 1.0]], [0, [0.3, 1.0]]]}),
    ],
    ids=["ghost", "core potential", "shells out of order"],
)
def test_the_small_basis_is_a_part_of_the_large_one(mol):
    basis = SmallBasis.of(from_pyscf(mol))
    small = basis.molecule.to_pyscf()
    assert small.nelectron == mol.nelectron and small.nao == len(basis.functions) < mol.nao
    within = np.ix_(basis.functions, basis.functions)
    for name in ("int1e_ovlp", "int1e_nuc"):
        np.testing.assert_allclose(small.intor(name), mol.intor(name)[within], atol=1e-10)


def test_the_device_goes_in_step_too(each_gpu4pyscf, large):
    mol, options = molecule(f"{LOPSIDED_WATER}; He 0.3 2.4 1", "cc-pVDZ"), OPTIONS | {"tol": 1e-6}
    expected, counts = energies(rs.interaction(mol, **options)), large()
    found = rs.interaction(mol, **options | {"device": "gpu"})
    np.testing.assert_allclose(energies(found), expected, atol=1e-7, rtol=0)
    assert set(found.devices.values()) == {"gpu"} and counts["plain loops", mol.nao] == 0
    if hasattr(each_gpu4pyscf, "state"):  # four for the check, and two for each of at most two J of three parts
        passes = each_gpu4pyscf.state.engine_passes
        assert passes[max(passes)] <= 4 + 2 * 2 * 3
