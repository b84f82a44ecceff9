"""Psi4's side of accuracy.terms, for the Python that has Psi4: sapt_job.py MOLECULE BASIS THREADS."""

import json
import os
import sys
import tempfile

import psi4

TERMS = {"electrostatics": "ELST", "repulsion": "EXCH", "induction": "IND", "dispersion": "DISP"}

if __name__ == "__main__":
    geometry, basis, threads = sys.argv[1:]
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        psi4.core.set_output_file("psi4.out")
        psi4.set_memory("5 GB")
        psi4.set_num_threads(int(threads))
        psi4.set_options({"scf_type": "df", "freeze_core": True})
        psi4.energy(f"sapt0/{basis}", molecule=psi4.geometry(geometry))
        terms = {name: psi4.variable(f"SAPT0 {own} ENERGY") for name, own in TERMS.items()}
        os.chdir(tempfile.gettempdir())
    print(json.dumps({"version": psi4.__version__, "terms": terms}))
