"""The one entry point: python -m bench NAME [ARGUMENTS]."""

import runpy
import sys

BENCHMARKS = {
    "speed": "all of the next five, within an hour",
    "speed.bases": "a stacked complex in three bases, against the last release",
    "speed.gradients": "a gradient against its energy, and against the last release",
    "speed.release": "jobs with full precision against the last release",
    "speed.psi4": "a complex against Psi4's ωB97M-V and RSH",
    "speed.ledger": "counts of what a GPU run leaves to the host",
    "speed.gpu": "a GPU against the cores of its machine",
    "accuracy.gradients": "truncated and light gradients, minima and frequencies against the whole space",
    "accuracy.binding": "the binding energy of the water dimer",
    "accuracy.errors": "the fit and the subspace solver",
    "accuracy.truncation": "the truncated space against the whole one",
    "accuracy.light": "precision light against full",
    "accuracy.overlap_fit": "the overlap correction's parameters, from its training set",
    "accuracy.dimers": "S66 and the other test sets of dimers",
    "accuracy.reactions": "conformers and barriers",
    "accuracy.rare_gases": "their wells, with and without the overlap correction",
    "accuracy.s22": "the S22 set",
    "accuracy.l7": "the L7 set: the large runs",
    "accuracy.crystals": "the lattice energies of five crystals, and three forms of ice",
    "accuracy.aggregate": "sixteen waters from their near clusters",
    "accuracy.terms": "the terms of an interaction beside SAPT's",
    "accuracy.pocket": "a ligand in its pocket",
    "paper.curves": "the paper's tables and figures",
    "paper.checks": "second routes to the paper's constants",
    "gpu_report": "test and time a GPU, for the maintainers",
    "report": "rewrite the manual's tables from the saved results",
}

if len(sys.argv) < 2 or sys.argv[1] not in BENCHMARKS:
    sys.exit("\n".join([__doc__, *(f"  {name:23}{text}" for name, text in BENCHMARKS.items())]))
runpy.run_module(f"bench.{sys.argv.pop(1)}", run_name="__main__")
