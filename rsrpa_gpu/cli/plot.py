"""Plots of curves, of pockets, and of the running sums of a crystal."""

import io
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, missing_extra
from ..methods import METHODS
from ..methods.models import MODELS
from ..results.crystal import CrystalResult, RankingResult, forms_of
from ..results.curve import CurveResult, curve_of
from ..results.description import basis_text, term_label
from ..results.pocket import PocketResult
from ..results.tables import plain_text
from ..studies.constants import LocalFit, local_minima
from ..units import PER_HARTREE
from .common import File

#: In inches.
_PANEL = 5.2, 3.9
#: The terms of a curve are shown up to this multiple of its depth.
_TERMS_RANGE = 3.5
#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
_PALETTE = "#777777", "#0072B2", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#000000", "#56B4E9", "#882255", "#999933"
_COLOURS = dict(zip((None, *MODELS), cycle(_PALETTE)))
_STYLES = ("-", "o"), ("-.", "D"), ("--", "s"), (":", "^")
_LINES = dict(zip(dict.fromkeys(method.reference.name for method in METHODS.values()), cycle(_STYLES)))


def plot_file(path: str | None, draw: Callable[[Any, Any], None]) -> File:
    """Check a plot that may have been asked for. `draw` takes an empty figure and the result."""
    form = Path(path or "").suffix.lower()
    if path is not None and form not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot tell the plot's format from {path}. End the name in .png, .svg or .pdf.")
    if path is not None and find_spec("matplotlib") is None:
        raise missing_extra("--plot", "matplotlib", "plot")

    def picture(result: object) -> bytes:
        from matplotlib.figure import Figure

        figure = Figure(figsize=_PANEL, layout="constrained")
        draw(figure, result)
        content = io.BytesIO()
        figure.savefig(content, format=form[1:], dpi=300)
        return content.getvalue()

    return path, picture


def method_style(name: str) -> dict[str, Any]:
    """The colour tells the correlation model, and the line and marker tell the reference. Corrections leave it open."""
    method = METHODS[name.lower()]
    line, marker = _LINES[method.reference.name]
    style = {"color": _COLOURS[method.model], "linestyle": line, "marker": marker, "markersize": 3.2, "linewidth": 1.2}
    return style | ({"markerfacecolor": "white", "markersize": 4.5} if method.corrections else {})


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


def _draw_terms(axes: Any, result: CurveResult, name: str) -> None:
    distances, totals = [point.r for point in result.points], 0.0
    for (term, values), colour in zip(result.terms(name).items(), _PALETTE[1:]):
        in_mhartree = 1e3 * np.array(values, dtype=float)
        axes.plot(distances, in_mhartree, "o-", color=colour, markersize=2.5, linewidth=1.2, label=term_label(term))
        totals = totals + in_mhartree
    axes.plot(distances, totals, "k--", linewidth=1.2, label="sum")
    if (depth := -np.nanmin(totals)) > 0:
        axes.set_ylim(-_TERMS_RANGE * depth, _TERMS_RANGE * depth)
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set(title=name, xlabel="$R$ / bohr", ylabel=r"term / m$E_\mathrm{h}$")
    axes.legend(frameon=False, fontsize=8)


def plot_curves(figure: Any, result: CurveResult) -> None:
    """Each method that is decomposed has a panel of its own."""
    split = [name for name in result.properties if result.terms(name)]
    figure.set_size_inches(_PANEL[0] * (1 + len(split)), _PANEL[1])
    axes, *others = figure.subplots(1, 1 + len(split), squeeze=False)[0]
    for panel, name in zip(others, split):
        _draw_terms(panel, result, name)
    draw_curves(axes, {name: curve_of(result.points, name) for name in result.properties})
    fragments = " + ".join(part["formula"] for part in result.system["fragments"])
    axes.set_title(plain_text(f"{fragments}, {basis_text(result.settings['basis'])}"), parse_math=False, fontsize=11)
    axes.legend(frameon=False, fontsize=8)


def _draw_pieces(axes: Any, result: PocketResult, name: str) -> None:
    """The terms that attract are stacked to the left of zero, and the others to the right."""
    rows, scale = result.piece_rows(name), PER_HARTREE["kcal/mol"]
    places = np.arange(len(rows))
    left = right = np.zeros(len(rows))
    for term, colour in zip(dict.fromkeys(term for row in rows for term in row.terms), _PALETTE[1:]):
        values = scale * np.array([row.terms.get(term, 0.0) for row in rows])
        axes.barh(places, values, left=np.where(values < 0, left, right), color=colour, label=term_label(term))
        left, right = left + values.clip(max=0), right + values.clip(min=0)
    totals = scale * np.array([row.interaction for row in rows], dtype=float)
    axes.plot(totals, places, "kD", markersize=4, label="interaction")
    axes.set_yticks(places, [plain_text(row.name) for row in rows], parse_math=False, fontsize=8)
    axes.invert_yaxis()
    axes.axvline(0, color="0.3", linewidth=0.6)
    axes.set_title(plain_text(f"{name}, {basis_text(result.settings['basis'])}"), parse_math=False, fontsize=11)
    axes.set(xlabel="kcal/mol")
    axes.legend(frameon=False, fontsize=8)


def plot_pocket(figure: Any, result: PocketResult) -> None:
    names = [name for name, own in result.interaction.items() if own]
    figure.set_size_inches(1.3 * _PANEL[0] * len(names), max(_PANEL[1], 1 + 0.22 * len(result.system["pieces"])))
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names):
        _draw_pieces(axes, result, name)


def _draw_running_sums(axes: Any, result: CrystalResult, order: int) -> None:
    for name, own in result.running.items():
        running, style = own[order], method_style(name) | {"drawstyle": "steps-post", "markersize": 1.5}
        plain, with_model = (PER_HARTREE["kJ/mol"] * np.array(sums) for sums in (running.plain, running.with_model))
        axes.plot(running.distances, plain, label=f"{name}, clusters alone", **style | {"alpha": 0.35})
        axes.plot(running.distances, with_model, label=f"{name}, with the model", **style)
    title = f"{result.system['name']}, {'two bodies' if order == 2 else 'three and more bodies'}"
    axes.set_title(plain_text(title), parse_math=False, fontsize=11)
    axes.set(xlabel="cutoff / Å", ylabel="kJ/mol per molecule")
    axes.tick_params(direction="in", top=True, right=True)


def plot_running_sums(figure: Any, found: CrystalResult | RankingResult) -> None:
    """Draw a row for each crystal, with a panel for each order."""
    done = [result for result in forms_of(found) if result.running]
    orders = range(2, found.settings["many_body"] + 1)
    figure.set_size_inches(_PANEL[0] * len(orders), _PANEL[1] * len(done))
    for row, result in zip(figure.subplots(len(done), len(orders), squeeze=False), done):
        for axes, order in zip(row, orders):
            _draw_running_sums(axes, result, order)
        row[0].legend(frameon=False, fontsize=8)
