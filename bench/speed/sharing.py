"""Five correlation models together against RSH+lrRPAx alone: the water dimer in aug-cc-pVTZ."""

from bench import report
from bench.common import rsrpa, s22_molecule, save

FIVE = "RSH+lrMP2,RSH+lrRPA,RSH+lrRPAx,RSH+lrSOSEX,RSH+lrRPAx-SO2"

if __name__ == "__main__":
    mol = s22_molecule("Water_dimer", "aug-cc-pVTZ")
    alone, together = (
        rsrpa("interaction", mol, "--method", names, "--quiet")["seconds"] for names in ("RSH+lrRPAx", FIVE)
    )
    print(f"{together:.1f} s together and {alone:.1f} s alone: {together / alone:.2f}")
    save("speed/sharing", {"alone": alone, "together": together})
    report.update("speed/sharing")
