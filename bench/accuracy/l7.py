"""The L7 set with --precision light, as whole counterpoise commands. It keeps its results and SCFs in bench/store.

The directory has NAME.xyz of each complex, with its `fragments` in the title. The geometries are those of Sedlak et
al., J. Chem. Theory Comput. 9, 3364 (2013).
"""

import argparse
from pathlib import Path
from typing import Any

from bench import report
from bench.common import CORRECTED, LARGE_FLAGS, SO2, STORE, costs, load, planned_and_run, released_python, rsrpa, save

#: LNO-CCSD(T), DMC and MP2 at the basis-set limit, in kcal/mol. They are from Tables V and VI of Ballesteros, Dunivan
#: and Lao, J. Chem. Phys. 154, 154104 (2021), who have the first two from Al-Hamdani et al. (2021).
PUBLISHED = {
    "ggg": ("-2.09 ± 0.20", "-1.5 ± 0.3", "-4.50"),
    "gcgc": ("-13.59 ± 0.39", "-12.3 ± 0.3", "-18.95"),
    "c2c2pd": ("-20.60 ± 0.62", "-18.1 ± 0.4", "-38.07"),
    "phe": ("-25.36 ± 0.18", "-26.5 ± 0.7", "-26.45"),
    "cbh": ("-11.01 ± 0.15", "-11.4 ± 0.4", "-11.84"),
    "c3a": ("-16.53 ± 0.75", "-15.0 ± 0.5", "-27.04"),
    "c3gc": ("-28.70 ± 1.01", "-24.2 ± 0.7", "-45.26"),
}
BASES = "aug-cc-pVDZ", "aug-cc-pVTZ"


def _measured(path: Path, flags: list[str], on_gpu: bool) -> dict[str, Any]:
    """Return a complex's interactions, with their costs unless the store has served them."""
    if on_gpu:
        run = rsrpa("interaction", path, *flags, "--device", "gpu", "--max-memory", "64000")
    else:
        run = planned_and_run("interaction", path, *flags)
    found = run["output"]["interaction"]
    interactions = {"interaction": found[SO2], "corrected": found[CORRECTED]}
    return interactions if run["output"]["reused"] else costs(run) | interactions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("names", nargs="*", default=list(PUBLISHED), metavar="NAME", help=", ".join(PUBLISHED))
    parser.add_argument("--basis", choices=BASES, default=BASES[0])
    parser.add_argument("--gpu", action="store_true", help="run on the GPU")
    parser.add_argument("--release", action="store_true", help=f"first time the last release, in {BASES[0]}")
    arguments = parser.parse_args()
    results = "accuracy/l7_gpu" if arguments.gpu else "accuracy/l7"
    flags = ["--basis", arguments.basis, "--store", str(STORE), *LARGE_FLAGS, "--method", CORRECTED]
    for name in arguments.names:
        path = arguments.directory.resolve() / f"{name}.xyz"
        complexes = load(results).get("complexes", {})
        runs = complexes.setdefault(name, {"published": PUBLISHED[name], "runs": {}})["runs"]
        row = runs.setdefault(arguments.basis, {})
        if arguments.release:
            row["release"] = costs(rsrpa("interaction", path, *LARGE_FLAGS, python=released_python()))
        row |= _measured(path, flags, arguments.gpu)
        save(results, {"complexes": {key: complexes[key] for key in PUBLISHED if key in complexes}})
    report.update(results)


if __name__ == "__main__":
    main()
