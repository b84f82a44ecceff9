"""The RSH reference of S22's stacked uracil dimer in aug-cc-pVDZ, against Psi4's. Both are whole commands.

micromamba create -p DIR -c conda-forge psi4
python -m bench speed.psi4 DIR/bin/python
"""

import sys
import tempfile
from pathlib import Path

from bench import report
from bench.common import HERE, rsrpa, run_command, s22_molecule, save
from rsrpa_gpu.runtime.threads import thread_count

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    mol = s22_molecule("Uracil_dimer_stack", "aug-cc-pVDZ")
    with tempfile.TemporaryDirectory() as directory:
        mol.tofile(path := str(Path(directory) / "molecule.xyz"))
        peer = run_command("-P", str(HERE / "speed" / "psi4_job.py"), path, str(thread_count()), python=sys.argv[1])
    output = peer.pop("output")
    runs = {f"Psi4 {output['version']}": peer | {"energy": output["energy"]}}
    for precision in ("full", "light"):
        run = rsrpa("energy", mol, "--method", "RSH", "--precision", precision, "--no-symmetry", "--device", "cpu")
        energy = run.pop("output")["energies"]["RSH"]["e_tot"]
        runs[f"rsrpa, `--precision {precision}`"] = run | {"energy": energy}
    save("speed/psi4", {"runs": runs})
    report.update("speed/psi4")
