"""One counterpoise point of Ar2/aug-cc-pV5Z with CCSD(T), against the last release, as whole commands."""

from pyscf import gto

from bench import report
from bench.common import released_python, rsrpa, save
from bench.paper.tables import PRINTED

#: The release has the whole space only.
TRUNCATE = {"RSH+lrCCSD(T)": "normal", "HF+CCSD(T)": "none"}

if __name__ == "__main__":
    rows = []
    for method, truncate in TRUNCATE.items():
        distance = PRINTED["Ar-Ar", method]["r_e_bohr"]
        mol = gto.M(atom=f"Ar 0 0 0; Ar 0 0 {distance}", unit="Bohr", basis="aug-cc-pV5Z")
        flags = ("--method", method, "--device", "cpu")
        runs = {
            "new": rsrpa("interaction", mol, *flags, "--truncate", truncate),
            "old": rsrpa("interaction", mol, *flags, python=released_python()),
        }
        for run in runs.values():
            run["value"] = run.pop("output")["interaction"][method]
        rows.append({"method": method, "truncate": truncate, **runs})
    save("speed/coupled_cluster", {"rows": rows})
    report.update("speed/coupled_cluster")
