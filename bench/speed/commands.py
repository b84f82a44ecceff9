"""Whole commands against stock PySCF: a counterpoise point of Be2 and of Ar2, and the whole curve of Ar2."""

from pyscf import gto

from bench import report
from bench.common import HERE, backends, rsrpa, run_command, save

METHOD = "RSH+lrRPAx"


def main() -> None:
    rows = []
    for element, distance, basis in (("Be", 4.92, "cc-pV5Z"), ("Ar", 7.18, "aug-cc-pV5Z")):
        mol = gto.M(atom=f"{element} 0 0 0; {element} 0 0 {distance}", unit="Bohr", basis=basis)
        stock = run_command(str(HERE / "speed" / "stock.py"), element, str(distance), basis)
        for device in (backend.name for backend in backends()):
            for command in ("interaction", "curve") if element == "Ar" else ("interaction",):
                ours = rsrpa(command, mol, "--device", device, "--quiet")
                value = ours["output"]["interaction" if command == "interaction" else "properties"][METHOD]
                case = {"system": f"{element}2/{basis}", "command": command, "device": device}
                rows.append(case | {"stock": stock, "ours": ours | {"output": value}})
                print(case, f"{stock['seconds'] / ours['seconds']:.1f} times faster", flush=True)
                save("speed/commands", {"rows": rows})


if __name__ == "__main__":
    main()
    report.update("speed/commands")
