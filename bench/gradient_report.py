"""The tables of gradients, geometries and binding energies."""

from typing import Any

import numpy as np

from bench.pages import markdown
from rsrpa_gpu.units import HARTREE_IN_WAVENUMBERS

Data = dict[str, Any]


def _errors(rows: Data) -> str:
    settings = list(next(iter(rows.values())))
    cells = (
        [name.replace("_", " "), *("{:.1f} ({:.1f})".format(*1e6 * np.array(row[key])) for key in settings)]
        for name, row in rows.items()
    )
    return markdown(["largest error (of the net force) / 1e-6 Eh/bohr", *(f"`{key}`" for key in settings)], cells)


def _minima(rows: Data) -> str:
    cells = []
    for name, row in rows.items():
        # From a symmetric start, the two searches may end in mirror images.
        full, light = (np.sort(row[precision]["distances"], axis=None) for precision in ("full", "light"))
        steps = ", ".join(str(row[precision]["steps"]) for precision in ("full", "light"))
        differences = f"{light.mean() - full.mean():+.4f}", f"{np.abs(light - full).max():.4f}"
        cells.append([name.replace("_", " "), steps, *differences])
    return markdown(["minimum", "steps with `full`, `light`", "mean distance / Å", "largest change of one / Å"], cells)


def _frequencies(rows: Data) -> str:
    full = np.array(rows["full"]["wavenumbers"])
    cells = [["`full` itself", *(f"{w:.0f}" for w in full)]]
    cells += (
        [name, *(f"{w:+z.1f}" for w in row["wavenumbers"] - full)] for name, row in rows.items() if name != "full"
    )
    return markdown(["water dimer, 1/cm", *map(str, range(1, len(full) + 1))], cells)


def gradient_errors(data: Data) -> str:
    tables = {"gradients": _errors, "minima": _minima, "frequencies": _frequencies}
    return "\n\n".join(table(data["groups"][group]) for group, table in tables.items() if group in data["groups"])


def binding(data: Data) -> str:
    keys = {"interaction": "interaction", "deformation": "deformation", "d_e": "D_e"}
    keys |= {"zero_point_energy": "zero point", "d_0": "D_0"}
    rows = (
        [name, f"{found['oxygens']:.3f}", *(f"{found[key] * HARTREE_IN_WAVENUMBERS:.0f}" for key in keys)]
        for name, found in data["binding"].items()
    )
    return markdown(["water dimer, 1/cm", "O to O / Å", *keys.values()], rows)
