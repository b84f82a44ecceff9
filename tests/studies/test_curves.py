"""Curves, their constants, and basis-set limits."""

import csv

import numpy as np
import pytest
from molecules import GEOMETRIES, dimer, molecule

import rsrpa_gpu as rs
from rsrpa_gpu.engine.records import Record
from rsrpa_gpu.studies import extrapolation
from rsrpa_gpu.studies.constants import Constants, add_dispersion, well_constants
from rsrpa_gpu.studies.sampling import FIRST_STEPS, wanted_steps


def sampled(potential, start):
    known, pending = {}, set(FIRST_STEPS)
    while pending:
        known |= {step: potential(start * 1.07**step) for step in pending}
        pending = wanted_steps(known)
    return [start * 1.07**step for step in sorted(known)], [known[step] for step in sorted(known)]


@pytest.mark.parametrize("seed", range(25))
def test_constants_of_a_morse_curve_from_few_points(seed):
    rng = np.random.default_rng(seed)
    depth, r_e, mass = 10 ** rng.uniform(-5.5, -1), rng.uniform(2, 9), rng.uniform(1, 40)
    a = rng.uniform(3, 7) / r_e
    r, e = sampled(lambda x: depth * ((1 - np.exp(-a * (x - r_e))) ** 2 - 1), r_e * rng.uniform(0.75, 1.4))
    found = well_constants(r, e, mass)
    assert len(r) <= 18
    assert (found.sigma, found.r_e) == pytest.approx((r_e - np.log(2) / a, r_e), rel=3e-4)
    assert found.d_e == pytest.approx(depth, rel=5e-4)
    assert found.omega_e == pytest.approx(219474.63 * a * np.sqrt(2 * depth / (mass * 1822.8885)), rel=5e-3)


@pytest.mark.parametrize(
    ("potential", "reason"),
    [
        (lambda r: np.exp(-r), "unbound"),
        (lambda r: 4e-3 * ((4 / r) ** 12 - (4 / r) ** 6) + 2e-3 * np.exp(-((r - 6) ** 2)), "barrier"),
    ],
)
def test_no_minimum_is_invented(potential, reason):
    found = well_constants(*sampled(potential, 5.5), 4.0)
    assert (found.sigma, found.r_e, found.d_e, found.omega_e) == (None,) * 4 and reason in found.reasons["r_e"]


def test_too_few_distances_and_a_noisy_tail_are_explained():
    assert "end of the distances" in well_constants([7, 8, 9, 10], [-4e-4, -3e-4, -2e-4, -1e-4], 1).reasons["d_e"]
    for tail in ([-1e-9, 1e-12], [-1e-9, -1e-9]):
        add_dispersion(constants := Constants(), [30, 60], tail)
        assert constants.c6 is None and constants.reasons["c6"]


def test_curve_command_with_every_output(rsrpa, tmp_path):
    flags = ("curve", "he", "He", "--method", "RSH+lrRPAx,HF", "--store", tmp_path / "store")
    status, data, _ = rsrpa(*flags, "--json", "--csv", tmp_path / "he.csv")
    found = data["properties"]["RSH+lrRPAx"]
    assert status == 0 and data["masses"] == pytest.approx([4.002603] * 2)
    assert data["properties"]["HF"]["d_e"] is None and "unbound" in data["properties"]["HF"]["reasons"]["d_e"]

    def direct(distance):
        return rs.interaction(dimer("He", "He", distance, "aug-cc-pVDZ"))["RSH+lrRPAx"]

    inner, middle, outer = (direct(found["r_e"] + shift) for shift in (-0.03, 0, 0.03))
    assert middle == pytest.approx(-found["d_e"], rel=1e-3) and abs(direct(found["sigma"])) < 2e-3 * found["d_e"]
    assert found["omega_e"] == pytest.approx(
        219474.63 * np.sqrt((inner - 2 * middle + outer) / 0.03**2 / (2.0013 * 1822.8885)), rel=0.01
    )
    assert found["c6"] == pytest.approx(-direct(18) * 18**6, rel=0.03) and found["c6_spread"] < 0.02
    with open(tmp_path / "he.csv") as file:
        assert [float(row[1]) for row in list(csv.reader(file))[1:]] == [
            point["interaction"]["RSH+lrRPAx"] for point in data["points"]
        ]
    for ending, signature in (("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")):
        assert "came from the store" in rsrpa(*flags, "--plot", tmp_path / f"he.{ending}")[1]
        assert signature in (tmp_path / f"he.{ending}").read_bytes()[:400]


def test_distant_twin_atoms_leave_no_offset_to_distort_c6():
    """The second atom is taken as the image of the first. At 60 bohr the whole signal is 1.2e-9 Eh."""
    result = rs.interaction(molecule("Ar 0 0 0; Ar 0 0 200", "aug-cc-pV5Z", unit="Bohr"), methods="PBE+RPA")
    atoms = sum(atom.e_corr for atom in result.fragment_energies["PBE+RPA"])
    assert result.energies["PBE+RPA"].e_corr - atoms == pytest.approx(-58 / 200**6, abs=1e-11)


def test_rigid_fragments_move_along_their_axis():
    def complex_at(height):
        return molecule(f"H 0 -0.7 0; H 0 0.7 0; He 0 {0.6 * height} {0.8 * height}", unit="Bohr")

    result = rs.curve(complex_at(6), "HF+MP2", distances=[7.5, 5])
    assert [point.r for point in result.points] == [5, 7.5] and "two atoms" in result["HF+MP2"].reasons["c6"]
    assert result.points[1].interaction == pytest.approx(
        rs.interaction(complex_at(7.5), methods="HF+MP2").interaction, abs=1e-10
    )


def test_the_formulas_recover_their_own_limits():
    series = [-5 + 2 * np.exp(-1.3 * n) for n in (3, 4, 5)]
    assert series[2] + extrapolation.remaining_steps(series) * (series[2] - series[1]) == pytest.approx(-5, abs=1e-13)
    assert extrapolation.correlation_limit([-0.3 + 0.7 / n**3 for n in (4, 5)], 5) == pytest.approx(-0.3, abs=1e-15)
    assert extrapolation.basis_series("def2-QZVPP,def2-TZVPP") == ["def2-TZVPP", "def2-QZVPP"]
    assert extrapolation.basis_series("6-31G(d,p)") is None
    for series in ([-1.0, -1.2, -1.1], [-1.0, -1.1, -1.3]):
        with pytest.raises(rs.ConvergenceError, match="not extrapolated"):
            extrapolation.remaining_steps(series)
    with pytest.raises(rs.InputError, match="one family"):
        extrapolation.basis_series(["cc-pVDZ", "aug-cc-pVTZ"])


def test_a_slowly_converging_total_does_not_swamp_the_interaction():
    """RSH on Ar2 in aug-cc-pVTZ, QZ and 5Z."""
    series = (-527.3519466424, 2.266270e-4), (-527.3558368034, 2.388250e-4), (-527.3587883196, 2.377486e-4)
    records = [
        Record(tuple(rs.Energy(e, 0.0) for e in (2 * atom + bond, atom, atom)), "cpu", {}) for atom, bond in series
    ]
    limit = extrapolation.Limit.of(records, "aug-cc-pV5Z")
    assert limit.of_records(records).interaction == pytest.approx(series[2][1], abs=5e-6)
    assert "converges slowly" in limit.notes[0]


def test_limits_of_an_energy_and_an_interaction(rsrpa, monkeypatch):
    flags = (GEOMETRIES / "be2.xyz", "--basis", "cc-pVTZ,cc-pVDZ,cc-pVQZ", "--method", "HF+MP2", "--json")
    status, data, _ = rsrpa("interaction", *flags)
    series = [values["HF+MP2"] for values in data["by_basis"].values()]
    assert status == 0 and data["interaction"]["HF+MP2"] < series[2] < series[1] < series[0]
    monkeypatch.setattr(
        "rsrpa_gpu.studies.extrapolation.remaining_steps",
        lambda series, limit=extrapolation.remaining_steps: limit(series[::-1]),
    )
    status, data, message = rsrpa("energy", *flags)
    assert status == 1 and not data["energies"] and len(data["by_basis"]) == 3 and "not extrapolated" in message


def test_c6_of_a_truncated_curve_is_that_of_the_whole_space(rsrpa):
    data = rsrpa("curve", "Ne", "Ne", "--distances", "6.0", "--truncate", "normal", "--json")[1]
    assert data["properties"]["RSH+lrRPAx"]["c6"] == pytest.approx(5.041, rel=0.01)
