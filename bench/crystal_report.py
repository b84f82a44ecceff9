"""The tables and the figure of docs/crystals.md."""

from typing import Any

import numpy as np

from bench.common import CORRECTED
from bench.pages import markdown, new_figure, publish, save_figure
from rsrpa_gpu.settings import CUTOFF, TRIMER_CUTOFF
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
KJ = PER_HARTREE["kJ/mol"]
METHODS = "RSH+lrRPAx", "RSH+lrRPAx-SO2"
#: CCSD(T), DMC, and experiment less the vibrations, in kJ/mol. docs/crystals.md has the sources.
PUBLISHED = {
    "argon": ("", "", "-8.6"),
    "carbon_dioxide": ("-27.9", "-29.4", "-29.1 ± 1.0"),
    "ammonia": ("-37.5", "-38.2", "-36.8 ± 2.0"),
    "benzene": ("-52.8", "-49.8", "-52.8 ± 5.4"),
    "urea": ("-106.8", "-108.5", "-99.2 ± 7.0"),
    "ice_ih": ("-59.3", "-59.5", "-58.9 ± 1.0"),
}
#: The distance of the centres in angstrom, the number around a molecule, and CCSD(T)'s energy in kJ/mol.
BENZENE_DIMERS = (5.025, 4, -11.29), (5.812, 4, -7.53), (5.986, 4, -6.03), (6.810, 2, -1.98), (7.390, 2, -1.29)
#: By order: the stretch of the cutoff whose effect is shown.
_STRETCH = {"2": 2.0, "3": 1.0}
_GROUPS = {
    "two bodies": ("dimers", "far_electrostatics", "far_induction", "far_dispersion"),
    "three and more": ("trimers", "many_body_induction", "many_body_dispersion"),
    "relaxation": ("relaxation",),
}


def _title(run: Data) -> str:
    return run["system"]["name"].replace("_ih", " Ih").replace("_", " ")


def _other_cutoffs(run: Data) -> list[str]:
    cutoffs = (
        ("dimers", run["settings"]["cutoff"], CUTOFF),
        ("trimers", run["settings"]["trimer_cutoff"], TRIMER_CUTOFF),
    )
    return [f"{name} to {cutoff:g} Å" for name, cutoff, default in cutoffs if cutoff not in (None, default)]


def _setting(run: Data) -> str:
    settings = run["settings"]
    bases = "/".join(name.replace("aug-cc-pV", "a") for name in np.atleast_1d(settings["basis"]))
    return ", ".join([bases, settings["precision"], *_other_cutoffs(run)])


def _energies(runs: list[Data]) -> str:
    rows = []
    for run in runs:
        clusters = " + ".join(map(str, run["system"]["distinct_clusters"].values()))
        energies = (run["lattice_energy"].get(name) for name in (*METHODS, CORRECTED))
        ours = (f"**{KJ * energy:.1f}**" if energy else "" for energy in energies)
        minutes = f"{run['cpu_seconds'] / 60:.1f}" if run["cpu_seconds"] else ""
        described = _title(run), _setting(run), run["settings"]["many_body"], clusters
        rows.append([*described, *ours, *PUBLISHED[run["system"]["name"]], minutes])
    header = ["kJ/mol", "basis, precision", "bodies", "clusters", "lrRPAx", "SO2", "SO2+OC"]
    return markdown([*header, "CCSD(T)", "DMC", "experiment", "CPU minutes"], rows)


def _parts(runs: list[Data]) -> str:
    def cell(run: Data, keys: tuple[str, ...]) -> str:
        if keys[0] in run["terms"][METHODS[0]]:
            return " / ".join(f"{KJ * sum(run['terms'][name][key] for key in keys):z.2f}" for name in METHODS)
        estimates = (KJ * run["left_out"][name]["three_and_more_bodies"] for name in METHODS)
        return "({:z.1f} / {:z.1f})".format(*estimates)

    rows = ([_title(run), _setting(run), *(cell(run, keys) for keys in _GROUPS.values())] for run in runs)
    return markdown(["kJ/mol, lrRPAx / SO2", "basis, precision", *_GROUPS], rows)


def _last_stretch(run: Data, order: str, key: str) -> float:
    """Return the change of a running sum over it, for the method with the larger one."""
    start = run["settings"]["cutoff" if order == "2" else "trimer_cutoff"] - _STRETCH[order]
    sums = (run["running"][name][order] for name in METHODS)
    changes = (one[key][-1] - one[key][np.searchsorted(one["distances"], start, "right") - 1] for one in sums)
    return KJ * max(changes, key=abs)


def _cutoffs(runs: list[Data]) -> str:
    rows = []
    for run in runs:
        cells = [_title(run), run["settings"]["precision"]]
        for order in _STRETCH:
            has_order = order in run["running"][METHODS[0]]
            cells += [f"{_last_stretch(run, order, key):z.3f}" if has_order else "" for key in ("plain", "with_model")]
        damping = [KJ * own["damping"] for own in run["left_out"].values() if "damping" in own]
        rows.append([*cells, f"{max(damping):.2f}" if damping else ""])
    header = ["kJ/mol", "precision", "dimers, 7 to 9 Å", "with the model", "trimers, 4.5 to 5.5 Å", "with the model"]
    return markdown([*header, "damping"], rows)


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
    return markdown(["centres / Å (published)", "count (published)", "lrRPAx / kJ/mol", "SO2", "CCSD(T)"], rows)


def _draw(run: Data) -> None:
    figure, panels = new_figure(7.5, 2.9, columns=2)
    for axes, sums, title in zip(panels, run["running"][METHODS[0]].values(), _GROUPS):
        for key, label, colour in (("plain", "clusters alone", "0.6"), ("with_model", "with the model", "#0072B2")):
            axes.step(sums["distances"], KJ * np.array(sums[key]), where="post", color=colour, label=label)
        axes.set(title=title, xlabel="cutoff / Å", ylabel="kJ/mol per molecule")
    panels[0].legend(frameon=False, fontsize=8)
    save_figure(figure, "ammonia")


def crystals(data: Data) -> str:
    runs = data["runs"]
    ordered = sorted(runs.values(), key=lambda run: list(PUBLISHED).index(run["system"]["name"]))
    publish("crystals.md", "parts", _parts(ordered))
    plain = [run for run in ordered if isinstance(run["settings"]["basis"], str) and not _other_cutoffs(run)]
    if plain:
        publish("crystals.md", "cutoffs", _cutoffs(plain))
    if "benzene" in runs:
        publish("crystals.md", "benzene", _benzene(runs["benzene"]))
    if "ammonia" in runs:
        _draw(runs["ammonia"])
    return _energies(ordered)
