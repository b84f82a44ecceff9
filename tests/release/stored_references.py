"""The requests in store-303705f, which that release wrote with its kept references.

It ran `python -m release.stored_references` in tests/.
"""

from pathlib import Path

from release.stored import WATER, run

import rsrpa_gpu as rs

STORE = Path(__file__).parent / "store-303705f"
STILL_RIGHT = {
    "water": (rs.energy, WATER, "RSH+lrRPAx", {}),
    "complex": (rs.interaction, "He 0 0 0;Ne 0 0 3", "RSH+lrRPAx", {"truncate": "normal"}),
    "radical": (rs.energy, "N 0 0 0;H 0.8 0 0.64;H -0.8 0 0.64", "HF+MP2", {}),
    "open atom": (rs.energy, "N 0 0 0", "RSH+lrMP2", {"spin": 3}),
}
CORRECTED = {
    "iron": (rs.energy, "Fe 0 0 0", "HF+MP2", {"spin": 4}),
    "cation": (rs.energy, "N 0 0 0;N 0 0 1.12", "HF+MP2", {"charge": 1}),
}

if __name__ == "__main__":
    for request in (STILL_RIGHT | CORRECTED).values():
        run(request, STORE)
