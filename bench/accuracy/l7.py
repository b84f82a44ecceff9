"""The L7 set in aug-cc-pVDZ with --precision light, as whole counterpoise commands.

    python -m bench accuracy.l7 DIRECTORY [NAME ...]

The directory has NAME.xyz of each complex, with its `fragments` in the title. The geometries are those of Sedlak et
al., J. Chem. Theory Comput. 9, 3364 (2013). With --tight, `full` with --truncate tight is run too.
"""

import sys
from pathlib import Path

from bench import report
from bench.common import STORE, load, planned_and_run, rsrpa, save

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
FLAGS = "--method", "RSH+lrRPAx,RSH+lrRPAx-SO2", "--device", "cpu", "--max-memory", "20000"

if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    directory, *names = (word for word in sys.argv[1:] if word != "--tight")
    for name in names or PUBLISHED:
        path = Path(directory).resolve() / f"{name}.xyz"
        run = planned_and_run("interaction", path, "--precision", "light", *FLAGS)
        output = run.pop("output")
        run |= {"interaction": output["interaction"], "published": PUBLISHED[name]}
        if "--tight" in sys.argv:
            tight = rsrpa("interaction", path, "--truncate", "tight", "--store", str(STORE), *FLAGS)
            run["tight"] = tight["output"]["interaction"]
        print(name, run, flush=True)
        runs = load("accuracy/l7").get("runs", {}) | {name: run}
        save("accuracy/l7", {"runs": {name: runs[name] for name in PUBLISHED if name in runs}})
    report.update("accuracy/l7")
