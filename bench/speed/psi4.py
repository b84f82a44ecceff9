"""One energy of S22's benzene and water in aug-cc-pVTZ, against Psi4. All are whole commands, without symmetry.

micromamba create -p DIR -c conda-forge psi4
python -m bench speed.psi4 DIR/bin/python
"""

import sys
import tempfile
from pathlib import Path

from bench import report
from bench.common import HERE, SO2, rsrpa, run_command, s22_molecule, save
from rsrpa_gpu.runtime.threads import thread_count

BASIS = "aug-cc-pVTZ"

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    mol, rows = s22_molecule("Benzene-water_complex", BASIS), []
    with tempfile.TemporaryDirectory() as directory:
        mol.tofile(path := str(Path(directory) / "molecule.xyz"))
        for method in ("ωB97M-V", "RSH"):
            words = str(HERE / "speed" / "psi4_job.py"), path, BASIS, method, str(thread_count())
            run = run_command("-P", *words, python=sys.argv[1])
            output = run.pop("output")
            rows.append(run | {"program": f"Psi4 {output['version']}", "method": method, "energy": output["energy"]})
    for method, precision in (("RSH", "full"), ("RSH", "light"), (SO2, "light")):
        run = rsrpa("energy", mol, "--method", method, "--precision", precision, "--no-symmetry", "--device", "cpu")
        energy = run.pop("output")["energies"][method]["e_tot"]
        rows.append(run | {"program": f"rsrpa, `{precision}`", "method": method, "energy": energy})
    save("speed/psi4", {"rows": rows})
    report.update("speed/psi4")
