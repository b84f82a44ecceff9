"""The tables of docs/performance.md, and the counts of docs/gpu.md."""

from typing import Any

from bench.common import RELEASE
from bench.pages import markdown
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
_KCAL = PER_HARTREE["kcal/mol"]
_COSTS = ["functions", "seconds", "of them SCF", "planned", "peak MB", "planned", "scratch MB"]
_DEVICE_COSTS = ["functions", "seconds", "of them SCF", "correlation", "checks"]
_UPLOADS = "blocking copy to the device"


def _costs(run: Data) -> list[Any]:
    plan, before_correlation = run["plan"], run["timings"]["integrals"] + run["timings"]["scf"]
    times = (f"{seconds:.0f}" for seconds in (run["seconds"], before_correlation, plan["cpu_seconds"]))
    return [run["functions"], *times, f"{run['peak_mb']:.0f}", plan["host_mb"], plan["scratch_mb"]]


def bases(data: Data) -> str:
    rows = []
    for basis, run in data["runs"].items():
        old = run["release"]
        change = _KCAL * (run["interaction"] - old["interaction"])
        rows.append([basis, *_costs(run), f"{old['seconds'] / run['seconds']:.2f}", f"{change:+.4f}"])
    return markdown([data["complex"], *_COSTS, f"times faster than {RELEASE}", "change / kcal/mol"], rows)


def _timed_runs(data: Data) -> dict[str, Data]:
    """Return the runs of L7 that the store has not served, the smallest first."""
    runs = ((f"{name}/{basis}", run) for name, one in data["complexes"].items() for basis, run in one["runs"].items())
    timed = [(name, run) for name, run in runs if "seconds" in run]
    return dict(sorted(timed, key=lambda item: item[1]["functions"]))


def large(data: Data) -> str:
    runs = _timed_runs(data)
    paragraphs = [markdown(["complex", *_COSTS], ([name, *_costs(run)] for name, run in runs.items()))]
    for name, run in runs.items():
        if old := run.get("release"):
            paragraphs.append(
                f"{name} takes {run['seconds'] / old['seconds']:.2f} times the {old['seconds']:.0f} s that {RELEASE} "
                "needs in aug-cc-pVDZ."
            )
    return "\n\n".join(paragraphs)


def gradients(data: Data) -> str:
    run = data["gradient"]
    row = [
        "naphthalene dimer",
        *_costs(run),
        *(f"{run['seconds'] / data[key]['seconds']:.2f}" for key in ("energy", "release")),
    ]
    table = markdown(["gradient", *_COSTS, "over the energy's time", f"over {RELEASE}'s"], [row])
    return f"{table}\n\nNo component differs from that of {RELEASE} by more than {data['difference']:.0e} Eh/bohr."


def release(data: Data) -> str:
    rows = []
    for name, row in data["rows"].items():
        old, new = row["release"], row["now"]
        ratio, change = new["seconds"] / old["seconds"], abs(new["value"] - old["value"])
        rows.append([name, f"{new['seconds']:.1f}", f"{ratio:.2f}", f"{change:.0e}"])
    return markdown(["RSH+lrRPAx", "seconds", f"over {RELEASE}'s", "change / Eh"], rows)


def psi4(data: Data) -> str:
    rows = (
        [row["program"], row["method"], f"{row['seconds']:.0f}", f"{row['peak_mb']:.0f}", f"{row['energy']:.5f}"]
        for row in data["rows"]
    )
    return markdown(["program", "method", "seconds", "peak MB", "energy / Eh"], rows)


def _on_device(run: Data) -> list[str]:
    timings = run["timings"]
    stages = timings["integrals"] + timings["scf"], timings["correlation"], timings["check"]
    return [run["functions"], *(f"{seconds:.1f}" for seconds in (run["seconds"], *stages))]


def gpu(data: Data) -> str:
    rows = []
    for name, job in data["jobs"].items():
        on_cpu = job["cpu"]["seconds"]
        ratio = on_cpu / job["gpu"]["seconds"]
        rows.append([name, *_on_device(job["gpu"]), f"{on_cpu:.1f}", f"{ratio:.1f}", f"{job['difference']:.0e}"])
    return markdown(["job", *_DEVICE_COSTS, "CPU's seconds", "times faster", "difference / a.u."], rows)


def large_on_gpu(data: Data) -> str:
    rows = ([name, *_on_device(run), f"{run['peak_mb']:.0f}"] for name, run in _timed_runs(data).items())
    return markdown(["complex", *_DEVICE_COSTS, "host's peak MB"], rows)


def ledger(data: Data) -> str:
    rows = []
    for row in data["rows"]:
        host, device = (sum(row["operations"][side].values()) for side in ("host", "device"))
        single = row["products"].get("float32", 0) / sum(row["products"].values())
        checks = sum(row["checks"].values())
        shares = f"{host / (host + device):.2%}", f"{checks / (host + device):.2%}", f"{single:.0%}"
        uploads = row["waits"][_UPLOADS]
        counts = sum(row["waits"].values()) - uploads, uploads, row["engine_passes"]
        rows.append([row["system"], row["functions"], *shares, f"{sum(row['bus_bytes'].values()) / 1e6:.1f}", *counts])
    header = [
        "RSH+lrRPAx",
        "functions",
        "host's operations",
        "checks",
        "float32",
        "MB moved",
        "waits",
        "uploads",
        "engine's passes",
    ]
    return markdown(header, rows)
