"""A counterpoise-corrected interaction energy, by two methods that share one SCF."""

from pathlib import Path

import rsrpa_gpu as rs

result = rs.interaction(Path(__file__).parent / "geometries/water_dimer.xyz", methods=["RSH+lrRPA", "RSH+lrRPAx"])
for method, energy in result.interaction.items():
    print(f"{method:12} {1000 * energy:.4f} mEh")
