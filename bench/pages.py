"""Writing generated tables and figures into docs/."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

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


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1) -> tuple[Any, Any]:
    from matplotlib.figure import Figure  # which the GPU's report must do without

    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns)


def save_figure(figure: Any, name: str) -> None:
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)
