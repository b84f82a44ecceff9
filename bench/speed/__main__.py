"""Measure every table of docs/performance.md again, but for the large runs of accuracy.l7."""

import argparse
import subprocess
import sys

from bench.common import HERE

parser = argparse.ArgumentParser(prog="python -m bench speed", description=__doc__)
parser.add_argument("--stack", metavar="FILE", help="the complex of speed.bases")
parser.add_argument("--psi4", metavar="PYTHON", help="the Python that has Psi4")
arguments = parser.parse_args()

commands = [["speed.bases", *filter(None, [arguments.stack])], ["speed.gradients"], ["speed.release"]]
commands.append(["speed.ledger"])
if arguments.psi4:
    commands.append(["speed.psi4", arguments.psi4])
else:
    print("Without --psi4, the table on Psi4 stays as it is.")
for command in commands:
    subprocess.run([sys.executable, "-m", "bench", *command], cwd=HERE.parent, check=True)
