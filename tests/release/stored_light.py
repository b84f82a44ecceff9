"""The requests in store-65d2f4c, which that release wrote with its kept references.

It ran `python -m release.stored_light` in tests/.
"""

from pathlib import Path

from release.stored import WATER, run

import rsrpa_gpu as rs

STORE = Path(__file__).parent / "store-65d2f4c"
LIGHT = {"precision": "light"}
STILL_RIGHT = {
    "water": (rs.energy, WATER, "RSH+lrRPAx", LIGHT),
    "complex": (rs.interaction, f"{WATER};Ne 0.3 0.2 -3.1", "RSH+lrRPAx-SO2", LIGHT),
    "radical": (rs.energy, "N 0 0 0;H 0.8 0 0.64;H -0.8 0 0.64", "RSH+lrRPAx", LIGHT),
    "whole space": (rs.energy, WATER, "RSH+lrSOSEX", LIGHT | {"truncate": None, "tol": 1e-7}),
}
GRADIENT = rs.gradient, WATER, "RSH+lrRPAx", LIGHT

if __name__ == "__main__":
    for request in (*STILL_RIGHT.values(), GRADIENT):
        run(request, STORE)
