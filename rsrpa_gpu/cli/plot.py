"""Plots of curves."""

import io
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, missing_extra
from ..methods import METHODS, MODELS
from ..studies.constants import LocalFit, local_minima
from ..studies.curve import CurveResult, curve_of
from .report import plain_text, write_result

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
_PALETTE = "#777777", "#0072B2", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#000000", "#56B4E9", "#882255", "#999933"
_COLOURS = dict(zip((None, *MODELS), _PALETTE, strict=True))
_LINES = {"RSH": ("-", "o"), "HF": ("--", "s"), "PBE": (":", "^")}


def check_plot(path: str | None) -> None:
    if path is None:
        return
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot tell the plot's format from {path}. End the name in .png, .svg or .pdf.")
    if find_spec("matplotlib") is None:
        raise missing_extra("--plot", "matplotlib", "plot")


def method_style(name: str) -> dict[str, Any]:
    """The colour tells the correlation model, and the line and marker tell the reference."""
    method = METHODS[name.lower()]
    line, marker = _LINES[method.reference]
    return {"color": _COLOURS[method.model], "linestyle": line, "marker": marker, "markersize": 3.2, "linewidth": 1.2}


def draw_curves(axes: Any, curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> None:
    """Draw the computed points, joined by the interpolation that gives the constants."""
    lowest, highest = 0.0, 0.0
    for name, values in curves.items():
        r, e = map(np.array, values)
        pieces = [np.linspace(a, b, 12, endpoint=False) for a, b in pairwise(r)]
        fits = [LocalFit(r, e, piece.mean()) for piece in pieces]
        smooth = np.array([*(fit(x) for fit, piece in zip(fits, pieces) for x in piece), e[-1]])
        axes.plot(np.concatenate([*pieces, r[-1:]]), 1e3 * smooth, markevery=12, label=name, **method_style(name))
        lowest, highest = min(lowest, 1e3 * smooth.min()), max(highest, *(1e3 * e[local_minima(-e)]), 0.0)
    if lowest < 0:
        axes.set_ylim(1.12 * lowest, max(-0.6 * lowest, 1.15 * highest))
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set(xlabel="$R$ / bohr", ylabel=r"interaction energy / m$E_\mathrm{h}$")
    axes.tick_params(direction="in", top=True, right=True)


def plot_curves(result: CurveResult, path: str) -> list[str]:
    """Write the plot, and return the failure if that is impossible."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2, 3.9), layout="constrained")
    axes = figure.subplots()
    draw_curves(axes, {name: curve_of(result.points, name) for name in result.properties})
    fragments = " + ".join(part["formula"] for part in result.system["fragments"])
    axes.set_title(plain_text(f"{fragments}, {result.settings['basis']}"), parse_math=False, fontsize=11)
    axes.legend(frameon=False, fontsize=8)
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=300)
    return write_result(path, picture.getvalue())
