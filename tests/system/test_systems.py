"""Basis sets, core potentials, frozen cores and fragments: the cases that trip other programs."""

import basis_set_exchange as bse
import pytest
from molecules import GEOMETRIES, WATER, dimer, make_jobs, molecule
from pyscf import gto, scf

import rsrpa_gpu as rs
from rsrpa_gpu.files.xyz import parse_xyz

WATER_FILE = GEOMETRIES / "water.xyz"


def job(text, basis="def2-SVP", counterpoise=False, **options):
    return make_jobs(parse_xyz(text.replace(";", "\n")), "RSH", basis, options, counterpoise)[0]


@pytest.mark.parametrize(
    ("element", "charge", "frozen"),
    [
        *[
            ("He", 0, 0),
            ("Be", 0, 1),
            ("Ne", 0, 1),
            ("Mg", 0, 5),
            ("Ar", 0, 5),
            ("Ca", 0, 9),
            ("Zn", 0, 9),
            ("Kr", 0, 14),
        ],
        *[
            ("Xe", 0, 9),
            ("Li", 1, 0),
            ("Na", 1, 1),
            ("Mg", 2, 1),
            ("K", 1, 5),
            ("Mg", 1, 5),
            ("Cl", -1, 5),
            ("Rb", 1, 0),
        ],
    ],
)
def test_valence_core(element, charge, frozen):
    assert job(f"{element} 0 0 0", charge=charge).frozen == [frozen]


def test_a_basis_brings_its_core_potential_and_a_ghost_gets_none():
    result = rs.interaction(parse_xyz("Xe 0 0 0\nHe 0 0 4"), methods="HF+MP2", basis="def2-SVP", integrals="exact")
    xenon, helium = result.system["fragments"]
    assert (xenon["electrons"], xenon["frozen"], helium["electrons"], helium["frozen"]) == (26, 9, 2, 0)
    for energy, atoms, core in zip(
        result.fragment_energies["HF+MP2"], ("Xe 0 0 0; ghost-He 0 0 4", "ghost-Xe 0 0 0; He 0 0 4"), (9, 0)
    ):
        stock = scf.RHF(molecule(atoms, "def2-SVP", ecp={"Xe": "def2-SVP"} if core else {})).run(conv_tol=1e-11)
        assert energy.e_tot == pytest.approx(stock.MP2(frozen=core).run().e_tot, abs=1e-7)
    assert rs.interaction(parse_xyz("Xe 0 0 0\nHe 0 0 4"), methods="HF+MP2", basis="def2-SVP")[
        "HF+MP2"
    ] == pytest.approx(result["HF+MP2"], abs=2e-8)


def test_families_whose_potential_has_another_name():
    assert [job("Cl 0 0 0", basis).whole.electrons for basis in ("ccECP-cc-pVDZ", "bfd-vdz")] == [7, 7]


@pytest.mark.parametrize("basis", ["aug-cc-pVDZ-PP", "cc-pVTZ-PP", "LANL2DZ"])
def test_other_sets_with_core_potentials(basis):
    assert job("Xe 0 0 0", basis).whole.electrons == (8 if basis == "LANL2DZ" else 26)


def test_sodium_cation_with_water(rsrpa):
    path = GEOMETRIES / "sodium_water.psi4"
    status, text, _ = rsrpa("interaction", path, "--basis", "6-31G")
    assert status == 0
    assert "20 electrons, frozen orbitals 2" in text and "Na: charge 1, spin 0, 10 electrons, frozen orbitals 1" in text
    atoms = f"Na 0 0 -2.23; {WATER}"
    assert job(atoms, charge=1).frozen == [2]
    assert job(atoms, counterpoise=True, fragment_charges=[1, 0]).frozen == [2, 1, 1]
    with pytest.raises(rs.InputError, match="--fragment-charges=1,0"):
        job(atoms, counterpoise=True, charge=1)


def test_the_complex_freezes_its_fragments_cores_not_its_lowest_orbitals():
    """Ne 2s lies below Ca 3p."""
    assert abs(rs.interaction(dimer("Ca", "Ne", 40, "6-31G"), methods="HF+MP2")["HF+MP2"]) < 1e-8


def test_a_bare_proton_and_open_shell_fragments():
    proton = rs.interaction(
        parse_xyz("H 0 0 0\nHe 0 0 0.77"), methods="HF+RPAx", basis="cc-pVDZ", fragment_charges=[1, 0]
    )
    assert proton.fragment_energies["HF+RPAx"][0].e_tot == pytest.approx(0) and -0.08 < proton["HF+RPAx"] < -0.06
    atoms = parse_xyz("H 0 0 0\nH 0 0 0.74")
    singlet, triplet = (
        rs.interaction(atoms, methods="HF+CCSD(T)", basis="cc-pVDZ", spin=s, fragment_spins=[1, 1]) for s in (0, 2)
    )
    assert -0.17 < singlet["HF+CCSD(T)"] < -0.16 and triplet["HF+CCSD(T)"] > 0.1


def test_three_fragments_are_found_from_the_bonds():
    result = rs.interaction(
        parse_xyz("H 0 0 0\nHe 3 0 0\nH 0 0 0.74\nNe 0 3 0"), methods="HF", basis="6-31G", integrals="exact"
    )
    assert [part["atoms"] for part in result.system["fragments"]] == [[1, 3], [2], [4]]

    def stock(*kept):
        atoms = ["H 0 0 0", "He 3 0 0", "H 0 0 0.74", "Ne 0 3 0"]
        return scf.RHF(
            molecule(";".join("ghost-" * (k not in kept) + atom for k, atom in enumerate(atoms)), "6-31G")
        ).kernel()

    assert result["HF"] == pytest.approx(stock(0, 1, 2, 3) - stock(0, 2) - stock(1) - stock(3), abs=1e-9)


@pytest.mark.parametrize("offset", [0, 1e-4, 0.02])
@pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
def test_a_ghost_almost_on_an_atom(offset):
    geometry = parse_xyz(f"He 0 0 0\nHe 0 0 3\n@He {offset} 0 0")
    fitted, exact = (
        rs.interaction(geometry, methods="RSH+lrRPAx,HF+MP2", integrals=kind) for kind in ("fitted", "exact")
    )
    assert fitted.interaction == pytest.approx(exact.interaction, abs=2e-8)
    if offset < 0.01:
        assert any("nearly dependent" in note for note in fitted.notes)
        assert fitted["RSH+lrRPAx"] == pytest.approx(
            rs.interaction(parse_xyz("He 0 0 0\nHe 0 0 3"))["RSH+lrRPAx"], abs=1e-7
        )


@pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
def test_doubly_augmented_sets_and_midbond_functions():
    pair = "He 0 0 0\nHe 0 0 3.1"
    plain = rs.interaction(parse_xyz(pair))["RSH+lrRPAx"]
    for text, basis in ((pair, "d-aug-cc-pVTZ"), (pair + "\nX 0 0 1.55", None)):
        fitted, exact = (
            rs.interaction(parse_xyz(text), basis=basis, integrals=kind)["RSH+lrRPAx"] for kind in ("fitted", "exact")
        )
        assert fitted == pytest.approx(exact, rel=5e-4) and fitted < plain - 1e-6


@pytest.mark.parametrize("kind", ["nwchem", "gaussian94", "turbomole", "molpro", "json"])
def test_a_basis_from_a_file(kind, tmp_path):
    path = tmp_path / "basis.txt"
    path.write_bytes(bse.get_basis("def2-SVP", elements=["H", "I"], fmt=kind).replace("\n", "\r\n").encode("utf-8-sig"))
    from_file, named = (job("H 0 0 0; I 0 0 1.6", basis).whole.to_pyscf() for basis in (str(path), "def2-SVP"))
    assert from_file.nelectron == named.nelectron == 26
    assert scf.RHF(from_file).kernel() == pytest.approx(scf.RHF(named).kernel(), abs=1e-6)
    with pytest.raises(rs.InputError, match="no functions for O"):
        rs.energy(WATER_FILE, basis=path)


def test_a_basis_per_element():
    expected = scf.RHF(gto.M(atom=str(WATER_FILE), basis={"O": "6-31G(d,p)", "H": "STO-3G"}, verbose=0)).kernel()
    for basis in ("o=6-31G(d,p),default=STO-3G", {"O": "6-31G(d,p)", "H": "STO-3G"}):
        assert rs.energy(WATER_FILE, "HF", basis=basis, integrals="exact")["HF"].e_tot == pytest.approx(
            expected, abs=1e-9
        )


def test_a_basis_of_the_exchange_alone_and_a_missing_one():
    assert job("Ne 0 0 0", "jorge-DZP").whole.to_pyscf().nao == 15
    with pytest.raises(rs.InputError, match=r"'aug-cc-pVDX' for O.*aug-cc-pVDZ"):
        rs.energy(WATER_FILE, basis="aug-cc-pVDX")
    with pytest.raises(rs.InputError, match=r"for Xe.*aug-cc-pVDZ-PP"):
        job("Xe 0 0 0", "aug-cc-pVDZ")


@pytest.mark.parametrize(
    ("metal", "distance", "frozen_from_the_top"), [("K", 2.17, 3), ("Ga", 1.77, 5), ("In", 1.99, 5)]
)
def test_the_core_is_the_atoms_and_not_the_lowest_orbitals(metal, distance, frozen_from_the_top):
    """F 2s lies below the metal's outermost core shell."""
    mol = molecule(f"{metal} 0 0 0; F 0 0 {distance}", "def2-SVP", ecp={metal: "def2-SVP"} if metal == "In" else {})
    found, mf = rs.energy(mol, "HF+MP2")["HF+MP2"], scf.RHF(mol).run(conv_tol=1e-11)
    frozen = [k for k in range(found.frozen + 1) if k != found.frozen - frozen_from_the_top]
    assert found.e_corr == pytest.approx(mf.MP2(frozen=frozen).kernel()[0], abs=2e-5)
    assert rs.MP2(mf).kernel() == pytest.approx(found.e_corr, abs=1e-6)
    assert rs.MP2(mf, found.frozen).kernel() == pytest.approx(mf.MP2(frozen=found.frozen).kernel()[0], abs=2e-5)
    assert metal != "K" or found.e_corr == pytest.approx(-0.19856, abs=1e-5)


@pytest.mark.parametrize(
    ("element", "basis", "electrons"),
    [
        ("Sr", "def2-SVP@3s2p", 10),
        ("I", "DEF2_mtzvpp", 25),
        ("I", "unc-def2-SVP", 25),
        ("I", "ma-def2-SVP", 25),
        ("I", "jun-cc-pVDZ-PP", 25),
        ("O", "qavg-vSZPs", 6),
        ("I", None, 25),
    ],
)
def test_no_spelling_loses_the_core_potential(element, basis, electrons):
    assert job(f"{element} 0 0 0", basis).whole.electrons == electrons


def test_functions_without_their_potential_are_refused():
    for element, basis in (("Cu", "cc-pVDZ-PP-NR"), ("Au", "minao"), ("I", {"I": gto.load("def2-TZVP", "I")})):
        with pytest.raises(rs.InputError, match="core potential"):
            job(f"{element} 0 0 0", basis)


@pytest.mark.parametrize("element", ["K", "Ca", "I", "Ba"])
def test_the_default_basis_has_a_stand_in_for_what_it_lacks(element):
    assert any(f"does not exist for {element}" in note for note in job(f"{element} 0 0 0; H 0 0 2", None).notes)


def test_derived_sets():
    counts = {"jun-cc-pVDZ": 23, "heavy-aug-cc-pVDZ": 28, "unc-cc-pVDZ": 33, "may-cc-pVTZ": 48}
    assert {name: job("O 0 0 0; H 0 0 1", name).whole.functions for name in counts} == counts
    # The exchange has these sets themselves. Up to neon, (T+d) is T.
    derived, listed = (job("O 0 0 0; H 0 0 1", name).whole.to_pyscf() for name in ("jun-cc-pVTZ", "jun-cc-pV(T+d)Z"))
    assert scf.UHF(derived).kernel() == pytest.approx(scf.UHF(listed).kernel(), abs=1e-7)


def test_a_label_that_no_atom_has_and_a_double_entry_are_refused():
    for basis, cause in (("He3=cc-pVDZ,default=6-31G", "no atom has that label"), ("He=6-31G,he=3-21G", "two entries")):
        with pytest.raises(rs.InputError, match=cause):
            job("He1 0 0 0; He2 0 0 3", basis)


@pytest.mark.parametrize(
    "shell",
    [[0, [0.0, 1.0]], [0, [-1.0, 1.0]], [0, [1e300, 1.0]], [0, [1.0, 0.0]], [0, [1.0]], [40, [1.0, 1.0]], [0], 3],
)
def test_a_shell_that_is_no_function_is_refused(shell):
    for options in ({"basis": {"He": [shell]}}, {"auxbasis": {"He": [shell]}}):
        with pytest.raises(rs.InputError, match="Shell 1 of the basis of He"):
            job("He 0 0 0", **options)


@pytest.mark.parametrize(
    ("atoms", "note"),
    [
        ("O 0 0 0; H 0 1.43 1.11; H 0 -1.43 1.11", "in bohr"),
        ("C 0 0 0; O 0 0 0.6", "closer than any bond"),
        ("C 0 0 0; H 1 0 0; H 0 1 0; H -1 0 0; H 0 -1 0", "flat drawing"),
    ],
)
def test_probable_slips_are_noted(atoms, note):
    assert [found for found in job(atoms).notes if note in found]
