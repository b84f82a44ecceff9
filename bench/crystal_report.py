"""The tables and the figure of docs/crystals.md."""

from typing import Any

import numpy as np

from bench.common import CORRECTED, SO2
from bench.pages import markdown, new_figure, publish, save_figure
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
KJ = PER_HARTREE["kJ/mol"]
METHODS = SO2, CORRECTED
#: CCSD(T), DMC, and experiment less the vibrations, in kJ/mol. docs/crystals.md has the sources.
PUBLISHED = {
    "carbon_dioxide": (-27.9, -29.4, "-29.1 ± 1.0"),
    "ammonia": (-37.5, -38.2, "-36.8 ± 2.0"),
    "benzene": (-52.8, -49.8, "-52.8 ± 5.4"),
    "urea": (-106.8, -108.5, "-99.2 ± 7.0"),
    "ice_ih": (-59.3, -59.5, "-58.9 ± 1.0"),
}
#: The same, above ice Ih.
ABOVE_IH = {"ice_ii": (0.9, "0.3 ± 0.1", "0.1 ± 1.4"), "ice_viii": (3.7, "4.2 ± 0.1", "3.2 ± 2.0")}
#: The distance of the centres in angstrom, the number around a molecule, and CCSD(T)'s energy in kJ/mol.
BENZENE_DIMERS = (5.025, 4, -11.29), (5.812, 4, -7.53), (5.986, 4, -6.03), (6.810, 2, -1.98), (7.390, 2, -1.29)
_GROUPS = {
    "two bodies": ("dimers", "far_electrostatics", "far_induction", "far_dispersion"),
    "three and more": ("trimers", "many_body_induction", "many_body_dispersion"),
    "relaxation": ("relaxation",),
}


def _title(run: Data) -> str:
    name, _, form = run["system"]["name"].partition("_")
    return f"ice {form.upper().replace('IH', 'Ih')}" if name == "ice" else f"{name} {form}".strip()


def _energies(runs: dict[str, Data]) -> str:
    ours = np.array([[KJ * run["lattice_energy"][name] for name in METHODS] for run in runs.values()])
    rows = [
        [_title(run), *(f"**{x:.1f}**" for x in own), *PUBLISHED[name]] for (name, run), own in zip(runs.items(), ours)
    ]
    for column, title in enumerate(("CCSD(T)", "DMC")):
        errors = np.abs(ours.T - [PUBLISHED[name][column] for name in runs]).mean(axis=1)
        rows.append([f"mean absolute error against {title}", *(f"**{x:.1f}**" for x in errors), "", "", ""])
    return markdown(["kJ/mol", "SO2", "SO2+OC", "CCSD(T)", "DMC", "experiment"], rows)


def _parts(runs: dict[str, Data]) -> str:
    rows = []
    for run in runs.values():
        terms, settings = run["terms"][CORRECTED], run["settings"]
        reach = f"{settings['cutoff']:g} / {settings['trimer_cutoff']:g}"
        clusters = " / ".join(map(str, run["system"]["distinct_clusters"].values()))
        parts = (f"{KJ * sum(map(terms.get, keys)):z.2f}" if keys[0] in terms else "" for keys in _GROUPS.values())
        left_out = " / ".join(f"{KJ * energy:.2f}" for energy in run["left_out"][CORRECTED].values())
        rows.append([_title(run), reach, clusters, *parts, left_out])
    return markdown(["kJ/mol, SO2+OC", "cutoffs / Å", "clusters", *_GROUPS, "left out"], rows)


def _ices(runs: list[Data]) -> str:
    def energies(run: Data) -> np.ndarray:
        plain = [run["lattice_energy"][name] - run["terms"][name]["near_pairs"] for name in METHODS]
        return KJ * np.array([*plain, run["lattice_energy"][CORRECTED]])

    ih, *others = runs
    rows = [["ice Ih", *(f"{x:.1f}" for x in energies(ih)), *PUBLISHED["ice_ih"]]]
    for run in others:
        above = (f"**{x:+.1f}**" for x in energies(run) - energies(ih))
        rows.append([f"{_title(run)}, above Ih", *above, *ABOVE_IH[run["system"]["name"]]])
    return markdown(["kJ/mol", "SO2", "SO2+OC", "and CCSD(T) on near pairs", "CCSD(T)", "DMC", "experiment"], rows)


def _benzene(run: Data) -> str:
    rows = (
        [
            f"{ours['centre_distance']:.3f} ({distance:.3f})",
            f"{ours['count']:g} ({count})",
            *(f"{KJ * ours['energy'][name]:.2f}" for name in METHODS),
            f"{energy:.2f}",
        ]
        for ours, (distance, count, energy) in zip(run["nearest"], BENZENE_DIMERS)
    )
    return markdown(["centres / Å (published)", "count (published)", "SO2 / kJ/mol", "SO2+OC", "CCSD(T)"], rows)


def _draw(run: Data) -> None:
    figure, panels = new_figure(7.5, 2.9, columns=2)
    for axes, sums, title in zip(panels, run["running"].values(), _GROUPS):
        for key, label, colour in (("plain", "clusters alone", "0.6"), ("with_model", "with the model", "#0072B2")):
            axes.step(sums["distances"], KJ * np.array(sums[key]), where="post", color=colour, label=label)
        axes.set(title=title, xlabel="cutoff / Å", ylabel="kJ/mol per molecule")
    panels[0].legend(frameon=False, fontsize=8)
    save_figure(figure, "ammonia")


def crystals(data: Data) -> str:
    runs = {name: run for name, run in data["runs"].items() if name in PUBLISHED}
    publish("crystals.md", "parts", _parts(runs))
    if "ice_ih, ranked" in data["runs"]:
        publish("crystals.md", "ices", _ices([run for name, run in data["runs"].items() if name not in runs]))
    if "benzene" in runs:
        publish("crystals.md", "benzene", _benzene(runs["benzene"]))
    if "ammonia" in runs:
        _draw(runs["ammonia"])
    return _energies(runs)
