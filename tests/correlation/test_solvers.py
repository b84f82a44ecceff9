"""Each fast solver against a plain one."""

import numpy as np
import pytest
from molecules import AMINO, LOPSIDED_WATER, NITROGEN, UNSTABLE, molecule, reference
from pyscf import mp, scf

import rsrpa_gpu as rs
from rsrpa_gpu.backend import host
from rsrpa_gpu.classes.printed import printed_matrices
from rsrpa_gpu.correlation import subspace
from rsrpa_gpu.correlation.hessians import StoredKernels
from rsrpa_gpu.correlation.plain import printed_density_matrix
from rsrpa_gpu.correlation.stability import require_stable
from rsrpa_gpu.methods.models import RPAX

SYSTEMS = {
    "one excitation": ("H 0 0 0; H 0 0 0.74", "STO-3G", "HF", 0),
    "stretched H2": ("H 0 0 0; H 0 0 2.2", "cc-pVDZ", "HF", 0),
    "one occupied orbital": ("He", "aug-cc-pVTZ", "RSH", 0),
    "Ne": ("Ne", "aug-cc-pVDZ", "HF", 0),
    "Be2": ("Be 0 0 0; Be 0 0 2.6", "cc-pVDZ", "RSH", 0),
    "N2": (NITROGEN, "cc-pVDZ", "RSH", 0),
    "water": (LOPSIDED_WATER, "cc-pVDZ", "RSH", 0),
    "water, full range": (LOPSIDED_WATER, "6-31G", "HF", 0),
    "NH2": (AMINO, "6-31G", "RSH", 1),
    "N atom": ("N", "cc-pVDZ", "HF", 3),
    "triplet H2": ("H 0 0 0; H 0 0 2", "cc-pVDZ", "HF", 2),
}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
EXACT = {"integrals": "exact", "device": "cpu"}


@each_system
@pytest.mark.parametrize("symmetry", [True, False])
def test_dense_solver_is_the_printed_formula(system, symmetry):
    mf = reference(*system)
    for model in ("RPA", "RPAx"):
        found = getattr(rs, model)(mf, solver="dense", symmetry=symmetry, quadrature=5, **EXACT).run()
        assert found.e_corr == pytest.approx(rs.plain_correlation(mf, model, quadrature=5), abs=1e-11)
        assert found.integrand @ found.weights == pytest.approx(found.e_corr, abs=1e-14)


def test_tridiagonal_path_of_large_matrices(monkeypatch):
    monkeypatch.setattr(host, "_LARGE", 10)
    mf = reference(LOPSIDED_WATER, "cc-pVDZ", "HF")
    assert rs.RPAx(mf, solver="dense", **EXACT).kernel() == pytest.approx(rs.plain_correlation(mf), abs=1e-11)
    with pytest.raises(rs.InstabilityError):
        rs.RPAx(reference(UNSTABLE, "6-31G", "HF"), solver="dense", symmetry=False).run()


@each_system
@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_iterative_solvers_meet_their_tolerance_and_know_their_error(system, tol):
    mf = reference(*system)
    for model in (rs.RPA, rs.RPAx, rs.RPAxSO2, rs.SOSEX):
        found = model(mf, solver="subspace", tol=tol, symmetry=False, **EXACT).run()
        error = abs(found.e_corr - model(mf, solver="dense", **EXACT).kernel())
        assert found.solver_used in ("subspace", "frequency")
        assert error < tol and found.error_estimate < tol
        assert error < 3 * found.error_estimate + 1e-13


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
@pytest.mark.parametrize("seed", range(24))
def test_iterative_solvers_on_random_molecules(seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(2, 3)) + 1.5  # the chain does not fold back on itself
    steps *= rng.uniform(1.1, 2.5, (2, 1)) / np.linalg.norm(steps, axis=1, keepdims=True)
    elements = rng.choice(["H", "He", "Li", "Be", "F", "Ne"], 3).tolist()
    mol = molecule(list(zip(elements, [np.zeros(3), *steps.cumsum(axis=0)])), "6-31G", spin=None)
    mf = (rs.RSH(mol) if seed % 2 else scf.HF(mol)).newton().run(conv_tol=1e-8, conv_tol_grad=1e-4)
    tol = 10.0 ** -rng.integers(6, 10)
    for model in (rs.RPA, rs.RPAx, rs.RPAxSO2, rs.SOSEX):
        try:
            expected = model(mf, solver="dense").kernel()
        except rs.InstabilityError:
            with pytest.raises(rs.InstabilityError):
                model(mf, solver="subspace", tol=tol).run()
        else:
            assert model(mf, solver="subspace", tol=tol).kernel() == pytest.approx(expected, abs=tol)


def test_large_bases_are_right_between_the_sampled_couplings():
    mf = reference("F 0.195 -0.232 1.075; O 1.299 0.783 1.816; B 1.668 -0.464 1.811", "6-31G", "HF")
    found, plain = (rs.RPAx(mf, solver=solver, tol=1e-9).kernel() for solver in ("subspace", "dense"))
    assert found == pytest.approx(plain, abs=1e-9)


def test_the_estimate_holds_for_spin_orbitals_whose_b_has_no_diagonal():
    mol = molecule("N", "6-31G", spin=1)
    alpha, beta = reference("N", "6-31G", "RSH", 3).make_rdm1()
    along_z = np.isin(range(mol.nao), mol.search_ao_label("pz"))
    flipped = alpha * np.outer(along_z, along_z)
    mf = rs.RSH(mol, **EXACT).run(np.array([alpha - flipped, beta + flipped]))
    found, plain = (rs.RPAxSO2(mf, solver=solver, tol=1e-7, **EXACT).kernel() for solver in ("subspace", "dense"))
    assert found == pytest.approx(plain, abs=1e-7)


def test_rebuilt_tiles_and_few_probes_at_a_time():
    mf = reference(AMINO, "6-31G", "RSH", 1)
    correlator, orbitals = rs.RPAx(mf, device="cpu")._prepare()
    found = subspace.exchange_energies(
        correlator.space(orbitals), [RPAX], 7, 1e-7, subspace.Workspace(False, 1e5, np.float32)
    )
    assert found[RPAX].energy == pytest.approx(rs.plain_correlation(mf), abs=1e-7)


@pytest.mark.parametrize("system", [SYSTEMS["water"], SYSTEMS["NH2"]])
def test_density_matrix_and_ring_variants_follow_their_equations(system):
    mf = reference(*system)
    gaps, direct, coulomb, exchange, s = printed_matrices(mf)
    expected = printed_density_matrix(gaps, direct, coulomb, exchange, s, 0.6)
    np.testing.assert_allclose(rs.RPAx(mf).density_matrix(0.6), expected, atol=1e-10)

    def ring_ccd(xi):
        """Iterate B + AT + TA + TBT = 0, which shares nothing with the eigenvalue route."""
        a, b, t = s * direct - xi * coulomb, s * direct - xi * exchange, 0 * direct
        for _ in range(200):
            t = -(b + a @ t + t @ a + t @ b @ t) / (gaps + gaps[:, None])
        return t

    assert rs.SOSEX(mf).kernel() == pytest.approx(np.sum((s * direct - exchange) * ring_ccd(0)) / 2, abs=1e-10)
    assert rs.RPAxSO2(mf).kernel() == pytest.approx(s / 2 * np.sum(direct * ring_ccd(1)), abs=1e-10)


@pytest.mark.parametrize("solver", ["dense", "subspace"])
@pytest.mark.parametrize("model", [rs.RPAx, rs.RPAxSO2])
def test_a_singlet_instability_is_a_named_error(model, solver):
    mf = reference(UNSTABLE, "6-31G", "HF")
    assert min(rs.stability(mf)["singlet"].values()) < -1e-3
    with pytest.raises(rs.InstabilityError, match=r"Hessian A[+-]B .* Try"):
        model(mf, solver=solver).run()


@pytest.mark.parametrize("solver", ["dense", "subspace"])
@pytest.mark.filterwarnings("ignore:The λ integrand")
def test_the_zero_mode_of_a_degenerate_shell_stops_so2_but_not_rpax(solver):
    mf = reference("F", "cc-pVDZ", "HF", 1)
    with pytest.warns(rs.RsrpaWarning, match="singular at full coupling"):
        result = rs.energy(mf.mol, "HF+RPAx,HF+RPAx-SO2", solver=solver, frozen=0, **EXACT)
    assert isinstance(result.errors["HF+RPAx-SO2"], rs.InstabilityError)
    assert result["HF+RPAx"].e_corr == pytest.approx(rs.plain_correlation(mf, frozen=0), abs=1e-6)


@pytest.mark.parametrize(
    "system",
    [
        ("F", "cc-pVDZ", "HF", 1),  # freezing the core lifts the zero mode to 1e-4 of its gap
        ("O", "cc-pVDZ", "HF", 2),
        ("O 0 0 0; H 0 0 0.97", "cc-pVDZ", "HF", 1),
        ("H 0 0 0; H 0 0 4", "cc-pVDZ", "HF", 0),
        ("H 0 0 0; H 0 0 5", "cc-pVDZ", "HF", 0),
    ],
)
@pytest.mark.filterwarnings("ignore:The λ integrand")
def test_a_soft_mode_does_not_magnify_rounding_past_the_tolerance(system):
    mf = reference(*system)
    for model in (rs.RPAx, rs.RPAxSO2):
        found = model(mf, solver="subspace", **EXACT).run()
        error = abs(found.e_corr - model(mf, solver="dense", **EXACT).kernel())
        assert error < min(1e-6, 3 * found.error_estimate)


@pytest.mark.parametrize("hessian", ["A+B", "A-B"])
@pytest.mark.parametrize("seed", range(3))
def test_a_slight_instability_that_no_gap_hints_at_is_found(hessian, seed):
    rng = np.random.default_rng(seed)
    gaps, mode = np.sort(rng.uniform(0.3, 30, 600)), np.r_[np.zeros(300), rng.normal(size=300)]
    scaled = mode / np.linalg.norm(mode) * np.sqrt(gaps)
    kernels = [np.diag(gaps * rng.uniform(-0.9, 2, 600) * (mode == 0)), np.zeros((600, 600))]
    soft = kernels[0] - 1.002 * np.outer(scaled, scaled)
    pair = (soft, kernels[0]) if hessian == "A+B" else (kernels[0], soft)
    require_stable(StoredKernels(gaps, np.float64, *kernels), host.NumpyBackend())
    with pytest.raises(rs.InstabilityError, match=hessian.replace("+", r"\+")):
        require_stable(StoredKernels(gaps, np.float64, *pair), host.NumpyBackend())


def test_beryllium_dimer_is_triplet_unstable_and_rpax_does_not_mind():
    mf = reference(*SYSTEMS["Be2"])
    report = rs.stability(mf)
    gaps, direct, coulomb, exchange, _ = printed_matrices(mf)
    for kind, weight in (("singlet", 4), ("triplet", 0)):
        kernels = {"A+B": weight * direct - coulomb - exchange, "A-B": exchange - coulomb}
        assert report[kind] == pytest.approx(
            {name: np.linalg.eigvalsh(np.diag(gaps) + g)[0] for name, g in kernels.items()}, abs=1e-8
        )
    assert report["triplet"]["A+B"] < 0 < min(report["singlet"].values())
    assert rs.RPAx(mf).kernel() < 0


def test_orbital_energies_belong_to_the_final_density():
    """In a minimal basis, symmetry makes the orbital gradient vanish in the first cycle."""
    mf = reference(*SYSTEMS["one excitation"])
    assert rs.energy(mf.mol, "HF+MP2", **EXACT)["HF+MP2"].e_corr == pytest.approx(mp.MP2(mf).kernel()[0], abs=1e-12)
