"""Writing generated tables and figures into docs/."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, section: str, text: str) -> None:
    """Replace what stands between a page's two markers for this section, and print it."""
    path, opening = DOCS / page, f"<!-- generated: {section} -->"
    pattern = re.compile(re.escape(opening) + r".*?<!-- end -->", re.DOTALL)
    content, count = pattern.subn(lambda _: f"{opening}\n{text}\n<!-- end -->", path.read_text())
    if count != 1:
        raise SystemExit(f"{page} must hold {opening} once")
    path.write_text(content)
    print(text, end="\n\n")


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns)


def save_figure(figure: Figure, name: str) -> None:
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)


def bar_chart(name: str, values: dict[str, float], label: str, logarithmic: bool = False) -> None:
    figure, axes = new_figure(6.8, 0.9 + 0.28 * len(values))
    axes.bar_label(
        axes.barh(list(values), list(values.values()), color="#0072B2", log=logarithmic), fmt="%.3g", padding=3
    )
    axes.set_xlabel(label)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    save_figure(figure, name)
