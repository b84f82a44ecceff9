"""The requests in store-format-1, which b67a434 wrote by running this file."""

import tempfile
import warnings
from pathlib import Path

import rsrpa_gpu as rs

STORE = Path(__file__).parent / "store-format-1"
WATER = "O 0 0 0;H 0 0.757 0.587;H 0 -0.757 0.587"
#: By name: the function, the geometry file's lines, the methods and the options.
STILL_RIGHT = {
    "helium dimer": (rs.interaction, "He 0 0 0;He 0 0 5.5", "RSH+lrRPAx", {"unit": "bohr"}),
    "water": (rs.energy, WATER, "RSH+lrRPAx,HF+MP2,PBE+RPA,HF+CCSD(T)", {}),
    "radical": (rs.energy, "N 0 0 0;H 0.8 0 0.64;H -0.8 0 0.64", "RSH+lrMP2", {"xc": "srLDA", "mu": 0.4}),
    "given fit": (rs.energy, "Ne 0 0 0", "HF+MP2", {"auxbasis": "def2-universal-jkfit"}),
    "argon": (rs.energy, "Ar 0 0 0", "HF+MP2", {"basis": "cc-pVDZ"}),
    "cation": (rs.interaction, f"Na 0 0 -2.23;{WATER}", "RSH+lrMP2", {"fragment_charges": [1, 0]}),
    "salt": (rs.energy, "Na 0 0 0;Cl 0 0 2.36", "HF+MP2", {"basis": "def2-SVP"}),
    "high spin": (rs.interaction, "H 0 0 0;H 0 0 4", "HF+MP2", {}),
    "cores by fragment": (rs.interaction, "Ca 0 0 0;Ne 0 0 5", "HF+MP2", {"integrals": "exact"}),
    "no core in play": (rs.energy, "K 0 0 0;F 0 0 2.17", "HF", {"integrals": "exact"}),
    "core potential": (rs.energy, "H 0 0 0;I 0 0 1.61", "HF+MP2", {"basis": "def2-SVP", "integrals": "exact"}),
}
CORRECTED = {
    "another core": (rs.energy, "K 0 0 0;F 0 0 2.17", "HF+MP2", {"integrals": "exact"}),
    "lost potential": (rs.energy, "H 0 0 0;I 0 0 1.61", "HF", {"basis": "def2-mTZVP", "integrals": "exact"}),
    "low spin": (rs.interaction, "H 0 0 0;H 0 0 8", "HF", {"spin": 0}),
    "saddle point": (rs.energy, "N 0 0 0;N 0 0 4", "HF", {}),
    "heavy fit": (rs.energy, "Kr 0 0 0", "HF", {"basis": "def2-SVP"}),
}


def run(case, store):
    function, lines, methods, options = case
    with tempfile.TemporaryDirectory() as directory, warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.RsrpaWarning)
        (path := Path(directory) / "input.xyz").write_text(lines.replace(";", "\n"))
        return function(path, methods=methods, store=store, **{"basis": "6-31G", "device": "cpu", **options})


if __name__ == "__main__":
    for request in (STILL_RIGHT | CORRECTED).values():
        run(request, STORE)
