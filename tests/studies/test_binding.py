"""The binding energy in one command."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from molecules import molecule

import rsrpa_gpu as rs
from rsrpa_gpu.files.reading import read_geometry
from rsrpa_gpu.studies.campaign import Campaign
from rsrpa_gpu.studies.level import Level
from rsrpa_gpu.studies.minima import MinimumFinder
from rsrpa_gpu.studies.surface import Surface
from rsrpa_gpu.studies.thermochemistry import Conditions
from rsrpa_gpu.studies.walk import Limits
from rsrpa_gpu.units import HARTREE_IN_WAVENUMBERS

pytestmark = pytest.mark.filterwarnings("ignore::rsrpa_gpu.RsrpaWarning")
ION = '3\nfragments="1,2-3" charge_a=1 charge_b=0\nLi 0 0 0\nH {}\nH {}\n'
SIDE_ON, END_ON = ION.format("2.3 0.4 0", "2.1 -0.38 0.1"), ION.format("0 0 2.2", "0 0 2.95")
FLAGS = "--basis", "6-31G", "--method", "HF", "--json"


def test_it_is_the_four_commands_and_the_arithmetic(rsrpa, tmp_path):
    (path := tmp_path / "in.xyz").write_text(SIDE_ON)
    store, output = ("--store", tmp_path / "store"), tmp_path / "complex.xyz"
    status, _, message = rsrpa("binding", path, *FLAGS, *store, "--max-steps", 2)
    assert status == 1 and "in the store" in message
    status, data, _ = rsrpa("binding", path, *FLAGS, *store, "--output", output, "--temperature", 200)
    assert status == 0 and data["reused"] >= 5 and read_geometry(output).fragment_charges == (1, 0)
    options = {"basis": "6-31G", "temperature": 200}
    hydrogen = rs.optimize(molecule("H 0 0 0; H 0 0 0.7", "6-31G"), "HF").positions
    parts = output, molecule(list(zip("HH", hydrogen)), unit="Bohr"), molecule("Li", charge=1)
    whole, *fragments = (rs.frequencies(p, "HF", counterpoise=p is output, **options) for p in parts)
    energy = whole.surface_energies["HF"] - sum(part.surface_energies["HF"] for part in fragments)
    found = data["binding"]["HF"]
    assert found["d_e"] == pytest.approx(-energy, abs=1e-8) and found["deformation"] > 0
    for name, total in (
        ("zero_point_energy", -found["d_0"]),
        ("enthalpy", found["enthalpy"]),
        ("free_energy", found["free_energy"]),
    ):
        own, *others = (getattr(part.thermochemistry["HF"], name) for part in (whole, *fragments))
        assert total == pytest.approx(energy + own - sum(others), abs=3e-7)
    again = rsrpa("binding", path, *FLAGS, *store, "--temperature", 200)[1]
    assert again["binding"]["HF"] == pytest.approx(found, abs=1e-12) and not again["timings"]
    assert "D_0" in rsrpa("binding", path, *FLAGS[:-1], *store)[1]


@pytest.mark.slow
def test_a_saddle_point_is_left_and_the_energies_go_to_a_limit(tmp_path):
    (path := tmp_path / "in.xyz").write_text(END_ON)
    series = ["cc-pVDZ", "cc-pVTZ"]
    with ThreadPoolExecutor(1) as pool:
        result = rs.binding(path, "HF+MP2,HF", basis="6-31G", final_basis=series, frequency_method="HF", executor=pool)
    whole = result.minima[0]
    assert whole.wavenumbers.min() > 100 and whole.thermochemistry.symmetry_number == 2
    mol = molecule(list(zip(["Li", "H", "H"], whole.molecule.positions)), unit="Bohr", charge=1)
    expected = rs.interaction(mol, "1,2-3", "HF+MP2,HF", basis=series, fragment_charges=[1, 0])
    assert {name: found.interaction for name, found in result.binding.items()} == pytest.approx(expected.interaction)
    assert result["HF"].zero_point_energy == result["HF+MP2"].zero_point_energy


@pytest.mark.slow
def test_a_flat_fragment_is_led_down_from_its_saddle_point():
    flat = "N 0 0 0; H 1 0 0; H -0.5 0.866 0; H -0.5 -0.866 0"
    surface = Surface(Level.of("HF", None, {}).series(molecule(flat, "STO-3G"), False))
    found = MinimumFinder(surface, surface, Conditions(), Limits(50, 1e-4)).find(Campaign())
    assert found.wavenumbers.min() > 1000 and "saddle point" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2\ncharge_a=1 charge_b=1\nLi 0 0 0\nLi 0 0 3\n", "fly far apart"),
        (
            '4\nfragments="1,2-4" charge_a=-1 charge_b=1\nH 0 0 -1.3\nH 0 0 0\nF 0 0 1\nH 0.9 0 1.3\n',
            "FH2 reacts.*2 .H.",
        ),
    ],
)
def test_what_does_not_stay_a_complex(tmp_path, text, cause):
    (path := tmp_path / "in.xyz").write_text(text)
    with pytest.raises(rs.ConvergenceError, match=f"{cause}.*in the store"):
        rs.binding(path, "HF", basis="STO-3G", store=tmp_path / "store")
    assert list((tmp_path / "store").glob("*.json"))


def test_bad_requests_and_the_dry_run(rsrpa, tmp_path):
    (path := tmp_path / "in.xyz").write_text(SIDE_ON)
    for flags, cause in (
        (("--basis", "cc-pVDZ,cc-pVTZ,cc-pVQZ"), "--final-basis"),
        (("--method", "HF+CCSD(T)"), "no analytic gradient"),
        (("--frequency-method", "HF,PBE"), "one method"),
        (("--final-basis", "nothing"), "nothing"),
        (("--output", path), "in.xyz"),
    ):
        status, _, message = rsrpa("binding", path, *flags)
        assert status == 2 and cause in message
    small, large = (
        rsrpa("binding", path, *FLAGS, *more, "--dry-run")[1] for more in ((), ("--final-basis", "cc-pV5Z"))
    )
    assert small["jobs"] > 3 * 19 and 0 < small["total_cpu_seconds"] < large["total_cpu_seconds"]


@pytest.mark.slow
@pytest.mark.parametrize(("elements", "start"), [(("Ar", "Ar"), 5.2), (("Ne", "Ar"), 2.6)])
def test_two_atoms_from_a_poor_start(elements, start):
    found = rs.binding(molecule(list(zip(elements, np.outer([0, start], [0.6, 0, 0.8]))), "aug-cc-pVDZ"))["RSH+lrRPAx"]
    curve = rs.curve(elements, c6=False)["RSH+lrRPAx"]
    assert found.d_e == pytest.approx(curve.d_e, rel=1e-3) and found.deformation == 0
    assert (found.d_e - found.d_0) * HARTREE_IN_WAVENUMBERS == pytest.approx(curve.omega_e / 2, rel=1e-2)
