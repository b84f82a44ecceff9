"""Sixteen waters from their near clusters, beside the direct counterpoise value. All are whole commands."""

from bench import report
from bench.common import CORRECTED, rsrpa, save
from bench.geometries import water_cluster

RUNS = (), ("--cutoff", "4", "--many-body", "3", "--trimer-cutoff", "3", "--whole-reference")
KEPT = "interaction", "many_body", "corrections"

if __name__ == "__main__":
    found = []
    for flags in RUNS:
        common = "--method", CORRECTED, "--precision", "light", "--device", "cpu", "--max-memory", "6000"
        run = rsrpa("interaction", water_cluster(16), *common, *flags)
        output = run.pop("output")
        own = {key: output.get(key, {}).get(CORRECTED) for key in KEPT}
        found.append(run | own | {"flags": flags, "clusters": output["system"].get("clusters")})
        save("accuracy/aggregate", {"runs": found})
    report.update("accuracy/aggregate")
