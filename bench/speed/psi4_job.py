"""Psi4's side of speed.psi4, for the Python that has Psi4: psi4_job.py FILE.xyz BASIS METHOD THREADS.

It has Psi4's own fitting basis and grid, no symmetry, and memory enough for all its integrals.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import psi4

MU = 0.5
RSH = {
    "name": "RSH",
    "x_hf": {"alpha": 0.0, "beta": 1.0, "omega": MU},
    "x_functionals": {"GGA_X_PBE_ERF_GWS": {"omega": MU}},
    "c_functionals": {"GGA_C_PBE_ERF_GWS": {}},  # its own default is this mu
}
FUNCTIONALS = {"RSH": RSH, "ωB97M-V": "wb97m-v"}
OPTIONS = {"scf_type": "df", "e_convergence": 1e-7, "d_convergence": 1e-6, "s_tolerance": 1e-6}

if __name__ == "__main__":
    path, basis, method, threads = sys.argv[1:]
    atoms = Path(path).read_text().splitlines()[2:]
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        psi4.core.set_output_file("psi4.out")
        psi4.set_memory("16 GB")
        psi4.set_num_threads(int(threads))
        psi4.set_options(OPTIONS)
        molecule = psi4.geometry("\n".join([*atoms, "symmetry c1", "no_com", "no_reorient"]))
        energy = psi4.energy(f"scf/{basis}", dft_functional=FUNCTIONALS[method], molecule=molecule)
        os.chdir(tempfile.gettempdir())
    print(json.dumps({"version": psi4.__version__, "energy": energy}))
