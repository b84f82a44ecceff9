"""The two tables of Toulouse, Zhu, Ángyán and Savin, Phys. Rev. A 82, 032502 (2010), from tables.csv."""

import csv

from bench.common import HERE

COLUMNS = {"sigma": "sigma_bohr", "r_e": "r_e_bohr", "d_e": "d_e_mhartree", "omega_e": "omega_e_cm-1", "c6": "c6_au"}
with open(HERE / "paper" / "tables.csv", newline="") as file:
    PRINTED = {(row["dimer"], row["method"]): row for row in csv.DictReader(file)}
DIMERS = list(dict.fromkeys(dimer for dimer, _ in PRINTED))
NINE = [method for dimer, method in PRINTED if dimer == DIMERS[0] and method != "exact"]
COUPLED_CLUSTER = [method for method in NINE if "CCSD" in method]
SEVEN = [method for method in NINE if method not in COUPLED_CLUSTER]
SERIES = ["aug-cc-pVTZ", "aug-cc-pVQZ", "aug-cc-pV5Z"]
#: This method is run with --truncate normal for the heavy dimers, and both ways for some lighter ones.
TRUNCATED = "RSH+lrCCSD(T)"
HEAVY, BOTH_WAYS = ["Ne-Ar", "Ne-Kr", "Ar-Ar", "Ar-Kr", "Kr-Kr"], ["He-Ar", "Ne-Ne"]
