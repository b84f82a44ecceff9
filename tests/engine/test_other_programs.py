"""Energies from other programs. "Plain" values are the printed equations on stock PySCF 2.15, grid level 5."""

import csv

import pytest
from molecules import NITROGEN, ROOT, WATER, dimer, molecule

import rsrpa_gpu as rs

with open(ROOT / "bench" / "paper" / "tables.csv") as file:
    PAPER = {(row["dimer"], row["method"]): row for row in csv.DictReader(file)}


def exact(mol, methods, **options):
    return rs.energy(mol, methods, integrals="exact", device="cpu", **options)


@pytest.mark.parametrize(
    ("atoms", "basis", "rsh", "rpa", "rpax"),
    [
        ("Ne", "cc-pVTZ", -128.871785577, -0.002058243, -0.001936327),
        (NITROGEN, "cc-pVDZ", -109.368987220, -0.020197925, -0.021809387),
        (WATER, "cc-pVDZ", -76.333992396, -0.007490722, -0.007241249),
    ],
)
def test_plain_rsh_rpa_and_rpax(atoms, basis, rsh, rpa, rpax):
    mol = molecule(atoms, basis)
    result, mf = exact(mol, "RSH,RSH+lrRPA,RSH+lrRPAx"), rs.RSH(mol, device="cpu", integrals="exact").run()
    assert [result["RSH"].e_tot, mf.e_tot] == pytest.approx([rsh] * 2, abs=3e-6)
    for model, expected in (("RPA", rpa), ("RPAx", rpax)):
        found = (result[f"RSH+lr{model}"].e_corr, getattr(rs, model)(mf).kernel(), rs.plain_correlation(mf, model))
        assert found == pytest.approx([expected] * 3, abs=1e-7)


@pytest.mark.parametrize(("atoms", "molpro"), [(NITROGEN, -0.020178), (WATER, -0.006462)])
def test_molpro_lrmp2(atoms, molpro):
    """Franck, Mussard, Luppi and Toulouse, J. Chem. Phys. (2015), Table I."""
    assert exact(molecule(atoms), "RSH+lrMP2")["RSH+lrMP2"].e_corr == pytest.approx(molpro, abs=5e-7)


def test_dalton_rsh_and_lrmp2():
    """Dalton's test rsp_srpbe_polar."""
    mol = molecule("H 0 0 2.0969699107; Li 0 0 -0.9969699107", "4-31G", unit="Bohr")
    result = exact(mol, "RSH+lrMP2", mu=0.4, frozen="none")["RSH+lrMP2"]
    assert result.e_ref == pytest.approx(-8.028707598, abs=3e-6)
    assert result.e_corr == pytest.approx(-0.000899405, abs=1e-7)


def test_quantum_package_rsh():
    """Quantum Package's test 61.rsks.bats."""
    assert exact(molecule("N 0 0 0.5488; N 0 0 -0.5488", "cc-pVTZ"), "RSH")["RSH"].e_tot == pytest.approx(
        -109.404692226, abs=3e-6
    )


def test_dalton_rpa_and_sosex():
    """Dalton's test cc_drpa_dipole_h2o."""
    atoms = "O 0 -0.1254038222 0; H 1.4298718542 0.9951266695 0; H -1.4298718542 0.9951266695 0"
    result = exact(molecule(atoms, "aug-cc-pVDZ", unit="Bohr"), "HF,HF+RPA,HF+SOSEX", frozen="none")
    assert result["HF"].e_tot == pytest.approx(-76.041124927, abs=1e-8)
    assert result["HF+RPA"].e_corr == pytest.approx(-0.248924509, abs=1e-7)
    assert result["HF+SOSEX"].e_corr == pytest.approx(-0.161404147, abs=1e-7)


def test_molgw_rpax():
    """MolGW's test lih_rpax-i, which has fitted integrals and four points."""
    mol = molecule("Li 0 0 0; H 0 0 3", "cc-pVTZ", unit="Bohr", cart=True)
    assert exact(mol, "HF+RPAx", frozen=0)["HF+RPAx"].e_corr == pytest.approx(-0.048354297, abs=1e-7)  # plain
    assert rs.energy(mol, "HF+RPAx", frozen=0, quadrature=4)["HF+RPAx"].e_corr == pytest.approx(-0.048353824, abs=1e-6)


@pytest.mark.slow
def test_molpro_atomisation_of_hydroxyl():
    """Mussard, Reinhardt, Ángyán and Toulouse, J. Chem. Phys. 142, 154123 (2015), supplement."""
    methods = ["RSH+lrMP2", "RSH+lrRPA", "RSH+lrRPAx-SO2"]
    species = (("O 0 0 0; H 0 0 0.97907", 1), ("O", 2), ("H", 1))
    oh, o, h = (rs.energy(molecule(atoms, "cc-pVQZ", spin=spin), methods) for atoms, spin in species)
    found = [627.5094740631 * (o[m].e_tot + h[m].e_tot - oh[m].e_tot) for m in methods]
    assert found == pytest.approx([105.25, 104.93, 105.73], abs=0.03)
    assert found == pytest.approx([105.23, 104.91, 105.71], abs=0.01)  # plain
    assert 0.75 < oh[methods[0]].s_squared < 0.76


@pytest.mark.parametrize(
    ("element", "distance", "basis", "plain"),
    [
        ("He", 5.92, "aug-cc-pV5Z", [0.01447319, -0.01993094, -0.01771872, -0.02539743]),
        ("Be", 4.92, "cc-pV5Z", [3.01763476, -2.94369464, -1.18828316, -2.80420654]),
    ],
)
def test_plain_counterpoise_energies(element, distance, basis, plain):
    result = rs.interaction(dimer(element, element, distance, basis), methods="RSH,RSH+lrMP2,RSH+lrRPA,RSH+lrRPAx")
    assert [1e3 * value for value in result.interaction.values()] == pytest.approx(plain, rel=5e-4)


def binding_cases():
    for (pair, method), row in PAPER.items():
        if method != "exact" and (pair == "He-He" or (method == "RSH+lrRPAx" and pair[:2] == pair[3:])):
            quick = "CCSD" not in method and pair in ("He-He", "Mg-Mg")
            yield pytest.param(row, id=f"{pair} {method}", marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize("row", list(binding_cases()))
def test_binding_energies_of_the_paper(row):
    """Molpro: Toulouse, Zhu, Ángyán and Savin, Phys. Rev. A 82, 032502 (2010), Tables I and II."""
    mol, printed = dimer(*row["dimer"].split("-"), row["r_e_bohr"], row["basis"]), row["d_e_mhartree"]
    last_digit = 10.0 ** -len(printed.split(".")[1]) if row["method"] != "RSH+lrRPAx" else 0
    found = -1e3 * rs.interaction(mol, methods=row["method"])[row["method"]]
    assert found == pytest.approx(float(printed), rel=0.01, abs=last_digit)
