"""The manual's tables on large molecules and on precision 'light'."""

from typing import Any

import numpy as np

from bench.pages import markdown
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
_KCAL = PER_HARTREE["kcal/mol"]
_COSTS = ["functions", "seconds", "of them SCF", "planned", "peak MB", "planned", "scratch MB"]
_GROUPS = {
    "s22": "S22, aug-cc-pVDZ",
    "s22-triple": "five of S22, aug-cc-pVTZ",
    "others": "S, Cl, Br, Ne, Ar, Kr, ions and radicals; aug-cc-pVDZ",
    "others-triple": "the same, aug-cc-pVTZ",
    "others-mu-0.3": "the same, aug-cc-pVDZ, mu = 0.3",
    "others-mu-0.7": "the same, mu = 0.7",
    "others-mu-1": "the same, mu = 1",
    "benzene-curve": "benzene dimer, four distances and a turned copy",
}


def _costs(run: Data) -> list[Any]:
    plan, before_correlation = run["plan"], run["timings"]["integrals"] + run["timings"]["scf"]
    times = (f"{seconds:.0f}" for seconds in (run["seconds"], before_correlation, plan["cpu_seconds"]))
    return [run["functions"], *times, f"{run['peak_mb']:.0f}", plan["host_mb"], plan["scratch_mb"]]


def light(data: Data) -> str:
    runs = data["runs"]
    paragraphs = [markdown(["case", *_COSTS], ([name, *_costs(run)] for name, run in runs.items()))]
    for name, run in runs.items():
        if old := run.get("release"):
            paragraphs.append(
                f"The baseline is the first release with `--truncate normal`. In the same run it takes "
                f"{old['seconds']:.0f} s for the {name}, which is {old['seconds'] / run['seconds']:.1f} times as long."
            )
    sizes = sorted(int(name.split()[0]) for name in runs if name.endswith("waters"))[-2:]
    if len(sizes) == 2:
        small, big = (runs[f"{size} waters"] for size in sizes)
        time, memory = (np.log(big[key] / small[key]) / np.log(sizes[1] / sizes[0]) for key in ("seconds", "peak_mb"))
        paragraphs.append(
            f"From {sizes[0]} to {sizes[1]} waters, time has the exponent {time:.1f} and memory {memory:.1f}."
        )
    return "\n\n".join(paragraphs)


def psi4(data: Data) -> str:
    peer = next(iter(data["runs"].values()))
    rows = (
        [
            name,
            f"{run['seconds']:.0f}",
            f"{peer['seconds'] / run['seconds']:.1f}",
            f"{run['peak_mb']:.0f}",
            f"{run['energy']:.5f}",
        ]
        for name, run in data["runs"].items()
    )
    return markdown(["program", "seconds", "times faster", "peak MB", "energy / Eh"], rows)


def _errors(cases: Data, method: str) -> np.ndarray:
    return _KCAL * np.array([case[method]["light"] - case[method]["full"] for case in cases.values()])


def light_errors(data: Data) -> str:
    groups = {name: data["groups"][name] for name in _GROUPS if name in data["groups"]}
    methods = list(next(iter(next(iter(groups.values())).values())))
    rows = (
        [_GROUPS[name], len(cases), *(f"{np.abs(_errors(cases, method)).max():.4f}" for method in methods)]
        for name, cases in groups.items()
    )
    text = markdown(["largest error / kcal/mol", "complexes", *methods], rows)
    if curve := groups.get("benzene-curve"):
        errors = np.array([_errors(curve, method) for method in methods])
        along, turned = np.abs(np.diff(errors[:, :-1])).max(), np.abs(errors[:, -1] - errors[:, 1]).max()
        text += (
            f"\n\nFor the benzene dimer, the error changes by at most {along:.4f} kcal/mol between neighbouring "
            f"distances, and by {turned:.4f} when the complex is turned."
        )
    return text


def l7(data: Data) -> str:
    runs = data["runs"]
    methods = list(next(iter(runs.values()))["interaction"])
    energies = (
        [name, *(f"{_KCAL * run['interaction'][method]:.2f}" for method in methods), *run["published"]]
        for name, run in runs.items()
    )
    paragraphs = [
        markdown(["kcal/mol", *methods, "LNO-CCSD(T)", "DMC", "MP2"], energies),
        markdown(["complex", *_COSTS], ([name, *_costs(run)] for name, run in runs.items())),
    ]
    for name, run in runs.items():
        if tight := run.get("tight"):
            errors = " and ".join(f"{_KCAL * (run['interaction'][m] - tight[m]):+.3f}" for m in methods)
            paragraphs.append(f"For {name}, the two methods are {errors} kcal/mol from `full` with `--truncate tight`.")
    return "\n\n".join(paragraphs)
