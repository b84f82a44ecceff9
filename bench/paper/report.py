"""Write docs/paper.md: our saved results beside the paper's."""

from dataclasses import dataclass

import numpy as np

from bench.common import load
from bench.pages import markdown, new_figure, publish, save_figure
from bench.paper.tables import BOTH_WAYS, COLUMNS, DIMERS, HEAVY, NINE, PRINTED, SERIES, TRUNCATED
from rsrpa_gpu.cli.plot import draw_curves, method_style

LABELS = {"sigma": "σ", "r_e": "R_e", "d_e": "D_e", "omega_e": "ω_e", "c6": "C6"}
TOLERANCES = {"sigma": 0.005, "r_e": 0.005, "d_e": 0.02, "omega_e": 0.05, "c6": 0.02}
GROUPS = {"σ, R_e and D_e": ("sigma", "r_e", "d_e"), "ω_e": ("omega_e",), "C6": ("c6",), "all": tuple(LABELS)}
FAMILIES = {"rare-gas": DIMERS[:10], "alkaline-earth": DIMERS[10:]}


@dataclass(frozen=True)
class Entry:
    dimer: str
    method: str
    constant: str
    ran: bool
    ours: float | None

    @property
    def printed(self) -> str:
        return PRINTED[self.dimer, self.method][COLUMNS[self.constant]]

    @property
    def decimals(self) -> int:
        return len(self.printed.partition(".")[2]) if self.printed else 2

    @property
    def agrees(self) -> bool:
        if self.ours is None or not self.printed:
            return self.ours is None and not self.printed
        digit = 10.0**-self.decimals if self.constant in ("d_e", "c6") else 0
        return abs(self.ours - float(self.printed)) <= max(digit, TOLERANCES[self.constant] * float(self.printed))

    @property
    def value(self) -> str:
        mark = "†" * (self.method == TRUNCATED and self.dimer in HEAVY)
        return "none" if self.ours is None else f"{self.ours:.{self.decimals + 1}f}{mark}"

    def __str__(self) -> str:
        if not self.ran:
            return f"not run ({self.printed})"
        return f"{self.value if self.agrees else f'**{self.value}**'} ({self.printed or 'none'})"


def _entry(saved: dict, dimer: str, method: str, constant: str) -> Entry:
    scale, properties = 1e3 if constant == "d_e" else 1, saved.get("properties", {}).get(method)
    value = properties[constant] if properties else None
    return Entry(dimer, method, constant, bool(properties), value and scale * value)


def _mean_error(entries: list[Entry]) -> str:
    """Return the mean absolute percentage error against the estimated exact values: ours (the paper's)."""

    def mean(values: list) -> str:
        exact = [float(PRINTED[entry.dimer, "exact"][COLUMNS[entry.constant]]) for entry in entries]
        return f"{100 * np.mean(np.abs(np.array(values, dtype=float) / exact - 1)):.1f}" if all(values) else "none"

    ours = mean([entry.ours for entry in entries]) if all(entry.ran for entry in entries) else "not run"
    return f"{ours} ({mean([entry.printed for entry in entries])})"


def _table(dimers: list[str], entries: dict[tuple[str, str, str], Entry]) -> str:
    rows = []
    for dimer in dimers:
        for key, label in LABELS.items():
            exact = PRINTED[dimer, "exact"][COLUMNS[key]]
            rows.append([dimer * (key == "sigma"), label, *(entries[dimer, method, key] for method in NINE), exact])
    for key, label in LABELS.items():
        errors = (_mean_error([entries[dimer, method, key] for dimer in dimers]) for method in NINE)
        rows.append(["mean error / %" * (key == "sigma"), label, *errors, ""])
    return markdown(["", "", *NINE, "estimated exact"], rows)


def _curves(name: str, dimers: list[str], saved: dict[str, dict]) -> None:
    shown = [dimer for dimer in dimers if dimer[:2] == dimer[3:] and "curves" in saved[dimer]]
    figure, panels = new_figure(9, 2.7 * max(1, len(shown)), max(1, len(shown)), 2)
    for dimer, pair in zip(shown, np.reshape(panels, (-1, 2))):
        for axes, separated in zip(pair, (False, True)):
            draw_curves(
                axes, {m: curve for m, curve in saved[dimer]["curves"].items() if m.startswith("RSH") == separated}
            )
            exact = PRINTED[dimer, "exact"]
            axes.plot(float(exact["r_e_bohr"]), -float(exact["d_e_mhartree"]), "k*", label="estimated exact minimum")
            axes.set_title(f"{dimer}, {exact['basis']}", fontsize=10)
            axes.legend(frameon=False, fontsize=7, loc="lower right")
        lows, highs = zip(*(axes.get_ylim() for axes in pair))
        for axes in pair:
            axes.set_ylim(min(*lows, -1.1 * float(exact["d_e_mhartree"])), max(highs))
    save_figure(figure, name)


def _basis_series(series: dict[str, dict]) -> str:
    figure, axes = new_figure(5.5, 3.8)
    rows, columns = [], [*SERIES, "limit"]
    for method in NINE:
        values = series.get(method)
        if values is None:
            rows.append([method, *["not run"] * len(columns)])
            continue
        energies, mark = [values[key] for key in columns], "*" if "reason" in values else ""
        rows.append([method + mark, *(f"{1e3 * energy:.4f}" for energy in energies)])
        axes.plot(columns, 100 * np.array(energies) / energies[-1], label=method + mark, **method_style(method))
    axes.set(ylabel="% of the binding energy at the limit", title="Ar-Ar")
    axes.legend(frameon=False, fontsize=8)
    save_figure(figure, "basis_series")
    return markdown(["binding energy / mEh", *columns], rows)


def _truncation(saved: dict[str, dict]) -> str:
    rows = []
    for dimer in BOTH_WAYS:
        small, whole = (saved[dimer].get(section, {}).get(TRUNCATED) for section in ("truncated", "properties"))
        if small and whole:
            rows.append([dimer, *(f"{small[key] / whole[key] - 1:+.2%}" for key in LABELS)])
    return markdown(["truncated against whole", *LABELS.values()], rows)


def update() -> None:
    saved = {dimer: load(f"paper/{dimer}") for dimer in DIMERS}
    entries = {(d, m, key): _entry(saved[d], d, m, key) for d in DIMERS for m in NINE for key in COLUMNS}
    counts = []
    for title, constants in GROUPS.items():
        listed = [entry for entry in entries.values() if entry.constant in constants]
        ran = [entry for entry in listed if entry.ran]
        agreeing = sum(entry.agrees for entry in ran)
        counts.append([title, len(listed), len(ran), f"{agreeing} ({agreeing / len(ran):.1%})" if ran else ""])
    publish("paper.md", "summary", markdown(["numbers", "in the paper", "run", "agreeing"], counts))
    publish("paper.md", "truncation", _truncation(saved))
    misses = (
        [
            e.dimer,
            e.method,
            LABELS[e.constant],
            e.value,
            e.printed or "none",
            f"{e.ours / float(e.printed) - 1:+.1%}" if e.ours and e.printed else "",
        ]
        for e in entries.values()
        if e.ran and not e.agrees
    )
    publish("paper.md", "misses", markdown(["dimer", "method", "constant", "ours", "paper", "difference"], misses))
    for name, dimers in FAMILIES.items():
        publish("paper.md", name, _table(dimers, entries))
        _curves(name, dimers, saved)
    publish("paper.md", "series", _basis_series(load("paper/basis-series").get("d_e", {})))
