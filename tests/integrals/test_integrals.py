"""Fitted integrals against exact ones, and each way of storing them against the other."""

import contextlib
import json
import re
import tempfile
import warnings
from unittest import mock

import basis_set_exchange as bse
import numpy as np
import pytest
from molecules import GEOMETRIES, dimer, molecule
from pyscf import gto
from pyscf.data.elements import ELEMENTS
from pyscf.gto.basis import bse as fallback

import rsrpa_gpu as rs
from rsrpa_gpu.backend.host import NumpyBackend
from rsrpa_gpu.files.xyz import parse_xyz
from rsrpa_gpu.integrals.axial import AxialFactors
from rsrpa_gpu.integrals.choice import make_integrals
from rsrpa_gpu.integrals.exact import ExactIntegrals
from rsrpa_gpu.integrals.fitting import generated
from rsrpa_gpu.methods.interactions import COULOMB, Interaction
from rsrpa_gpu.settings import Settings
from rsrpa_gpu.system.basis_files import from_record
from rsrpa_gpu.system.shells import check_shells, plain

METHODS = ["RSH+lrRPAx", "HF+MP2", "PBE+RPA"]


def contractions(integrals, interaction):
    rng, size = np.random.default_rng(0), integrals.mol.nao
    channel, general = ((rng.normal(size=(size, 2)), rng.normal(size=(size, 3))), rng.normal(size=(2, size, size)))
    factors, (occupied, virtual) = (
        f(interaction, NumpyBackend())
        for f in (
            lambda *rest: integrals.excitation_factors([channel], *rest),
            lambda *rest: integrals.pair_factors(channel, *rest),
        )
    )
    symmetric = integrals.exchange(np.eye(size)[None], interaction, [np.eye(size)])
    return (
        factors @ factors.T,
        np.tensordot(occupied, virtual, (0, 0)),
        integrals.coulomb(general),
        integrals.exchange(general, interaction, None),
        symmetric,
    )


@pytest.mark.parametrize("interaction", [COULOMB, Interaction(0.5), Interaction(0.5, 0.3)], ids=str)
def test_axial_packed_and_spilled_factors_agree(interaction, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    mol = dimer("Li", "F", 3.0, {"Li": "6-31G", "F": "cc-pVTZ"})
    axial, packed, spilled = (
        make_integrals(mol, Settings(symmetry=symmetry), interaction, memory)
        for symmetry, memory in ((True, 1e9), (False, 1e9), (True, 3e5))
    )
    assert isinstance(axial.factors(interaction), AxialFactors) and spilled.factors(interaction).held_bytes <= 3e5
    for expected, *others in zip(*(contractions(integrals, interaction) for integrals in (packed, axial, spilled))):
        for found in others:
            np.testing.assert_allclose(found, expected, atol=1e-7)
    assert not list(tmp_path.iterdir())  # a scratch file never has a name


@pytest.mark.parametrize("interaction", [Interaction(0.4), Interaction(0.4, 0.6)], ids=str)
def test_exact_integrals_stored_and_recomputed_agree(interaction):
    stored, direct = (
        make_integrals(dimer("Li", "H", 3, "6-31G*"), Settings(integrals="exact"), interaction, memory)
        for memory in (1e9, 0)
    )
    for expected, found in zip(contractions(stored, interaction), contractions(direct, interaction)):
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("method", ["HF+MP2", "RSH+lrMP2"])
def test_exact_integrals_that_fit_in_memory_are_not_recomputed(method, monkeypatch):
    stored, in_memory = [], ExactIntegrals._in_memory

    def watched(integrals, interaction):
        stored.append(in_memory(integrals, interaction))
        return stored[-1]

    monkeypatch.setattr(ExactIntegrals, "_in_memory", watched)
    rs.energy(molecule("He", "cc-pVDZ"), method, integrals="exact")
    assert stored and all(eri is not None for eri in stored)


@pytest.mark.parametrize("basis", ["6-31G", pytest.param("aug-cc-pVDZ", marks=pytest.mark.slow)])
def test_the_fit_keeps_a_molecular_interaction(basis):
    fitted, exact = (
        rs.interaction(GEOMETRIES / "water_dimer.xyz", None, METHODS, basis=basis, integrals=kind)
        for kind in ("fitted", "exact")
    )
    assert fitted.interaction == pytest.approx(exact.interaction, abs=3e-6)


@pytest.mark.parametrize(
    ("element", "distance", "basis"), [("He", 5.9, "aug-cc-pVTZ"), ("Ne", 6.1, "aug-cc-pVDZ"), ("Mg", 7.7, "cc-pVDZ")]
)
def test_the_fit_keeps_the_well_of_two_atoms(element, distance, basis):
    mol = dimer(element, element, distance, basis)
    fitted, exact = (rs.interaction(mol, None, METHODS, integrals=kind) for kind in ("fitted", "exact"))
    assert fitted.interaction == pytest.approx(exact.interaction, rel=5e-4)


@pytest.mark.slow
def test_a_heavy_atom_with_i_functions():
    mol = molecule("Ca", [*gto.load("6-31G", "Ca"), [6, [0.6, 1.0]]])
    fitted, exact = (rs.energy(mol, "HF+MP2", integrals=kind)["HF+MP2"] for kind in ("fitted", "exact"))
    assert fitted.e_corr == pytest.approx(exact.e_corr, abs=2e-5)


def test_a_given_fitting_basis_is_used():
    mol = molecule("Ne")
    theirs = mol.RHF().density_fit("def2-universal-jkfit").run(conv_tol=1e-12).e_tot
    assert rs.energy(mol, "HF", auxbasis="def2-universal-jkfit")["HF"].e_tot == pytest.approx(theirs, abs=1e-8)
    assert abs(rs.energy(mol, "HF")["HF"].e_tot - theirs) > 1e-6


@pytest.mark.parametrize(
    ("element", "basis"), [("Ar", "6-31G"), ("Kr", "def2-SVP"), ("Xe", "aug-cc-pVDZ-PP"), ("Rn", "SBKJC")]
)
def test_the_fit_of_heavy_atoms_is_that_of_light_ones(element, basis):
    fitted, exact = (
        rs.energy(parse_xyz(f"{element} 0 0 0"), "HF", basis=basis, integrals=k) for k in ("fitted", "exact")
    )
    assert fitted["HF"].e_tot == pytest.approx(exact["HF"].e_tot, abs=5e-6)


def _every_orbital_set():
    """Yield the name, element and shells of all in PySCF and basis-set-exchange, reading each set once."""
    for name, entry in bse.get_metadata().items():
        record = bse.get_basis(name) if entry["role"] == "orbital" else {"elements": {}}
        for element in (ELEMENTS[int(number)] for number in record["elements"] if int(number) < len(ELEMENTS)):
            yield name, element, from_record(record, element)[0]
    with mock.patch.object(fallback, "basis_set_exchange", None), warnings.catch_warnings(action="ignore"):
        for name in (name for name in gto.basis.ALIAS if not re.search("fit|ri$|weigend|demon|ahlrichs|^sap", name)):
            for element in ELEMENTS[1:]:
                with contextlib.suppress(RuntimeError, KeyError, ValueError, IndexError, AssertionError):
                    yield name, element, gto.basis.load(name, element)


@pytest.mark.slow
def test_every_element_of_every_basis_gets_a_fitting_set():
    count, refused = 0, set()
    for name, element, shells in _every_orbital_set():
        if shells:
            try:
                check_shells(shells, element)
            except rs.InputError:
                refused.add((name, element))
                continue
            encoded = json.dumps(plain(gto.format_basis({element: shells})[element]))
            check_shells(generated.__wrapped__(element, encoded, True), f"the fit of {element} in {name}")
            count += 1
    assert refused <= {("ccpvdzdk", "Ho"), ("ccpvdzdkh", "Ho")}  # PySCF's file has a column of zeros
    assert count > 20_000
