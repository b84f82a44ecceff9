"""A ligand in its pocket, as one whole command in aug-cc-pVDZ with light precision.

    python -m bench accuracy.pocket RECEPTOR.pdb LIGAND.sdf

The manual has trypsin with benzamidinium: 5MNG of PL-REX (Pecina, Fanfrlík, Lepšík and Řezáč).
"""

import sys
from pathlib import Path

from bench import report
from bench.common import CORRECTED, rsrpa, save
from bench.pages import DOCS

if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    receptor, ligand = (Path(word).resolve() for word in sys.argv[1:])
    flags = "--method", CORRECTED, "--precision", "light", "--device", "cpu", "--max-memory", "9000"
    run = rsrpa("pocket", receptor, str(ligand), *flags, "--plot", str(DOCS / "figures" / "pocket.png"))
    output = run.pop("output")
    save("accuracy/pocket", run | {key: output[key] for key in ("system", "interaction", "decomposition", "timings")})
    report.update("accuracy/pocket")
