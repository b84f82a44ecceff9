"""The wells of the rare-gas dimers, with and without the overlap correction, in the paper's basis."""

import sys

import numpy as np

import rsrpa_gpu as rs
from bench import report
from bench.common import CORRECTED, SO2, STORE, load, save
from bench.paper.tables import PRINTED

BASIS = "aug-cc-pV5Z"
#: The points, as parts of the true distance at the minimum.
_STRETCHES = np.linspace(0.91, 1.09, 7)

if __name__ == "__main__":
    for element in sys.argv[1:] or ("He", "Ne", "Ar", "Kr"):
        exact = PRINTED[f"{element}-{element}", "exact"]
        r_e, d_e = float(exact["r_e_bohr"]), float(exact["d_e_mhartree"]) / 1e3
        distances = (r_e * _STRETCHES).tolist()
        curves = rs.curve((element, element), [SO2, CORRECTED], basis=BASIS, distances=distances, c6=False, store=STORE)
        wells = {name: [found.r_e, found.d_e] for name, found in curves.properties.items()} | {"exact": [r_e, d_e]}
        save("accuracy/rare_gases", {"wells": load("accuracy/rare_gases").get("wells", {}) | {element: wells}})
    report.update("accuracy/rare_gases")
