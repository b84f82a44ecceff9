"""QCSchema input and output, checked by QCElemental. Needs the extra 'qcschema'."""

from importlib import import_module
from typing import Any

from .errors import InputError, missing_extra
from .results.energy import GradientResult
from .studies.energy import energy
from .studies.gradient import gradient
from .version import VERSION

__all__ = ["compute"]


def compute(task: Any) -> Any:
    """Run an AtomicInput, or its dictionary, and return an AtomicResult of the same schema version.

    The driver must be "energy" or "gradient". The keywords are the settings of `rsrpa_gpu.energy`.
    """
    second = "specification" in task if isinstance(task, dict) else hasattr(task, "specification")
    try:
        models = import_module("qcelemental.models.v2" if second else "qcelemental.models")
    except ImportError:
        raise missing_extra("QCSchema", "qcelemental", "qcschema") from None
    try:
        task = task if isinstance(task, models.AtomicInput) else models.AtomicInput(**task)
    except Exception as error:  # pydantic's errors, and QCElemental's own
        raise InputError(f"This is not a valid QCSchema input: {' '.join(str(error).split())[:400]}") from None
    wanted = task.specification if second else task
    if wanted.driver not in ("energy", "gradient"):
        raise InputError(f"The driver {wanted.driver.value!r} is not supported. Use 'energy' or 'gradient'.")
    if not isinstance(wanted.model.basis, str) or "," in wanted.model.method:
        raise InputError("The model must name one method and a basis.")
    if names := wanted.keywords.keys() & {"source", "method", "methods", "basis", "store", "executor", "dry_run"}:
        raise InputError(f"{min(names)!r} is not a keyword. Keywords are settings such as mu and frozen.")
    run = gradient if wanted.driver == "gradient" else energy
    result = run(task.molecule, wanted.model.method, basis=wanted.model.basis, **wanted.keywords)
    properties = {"calcinfo_nbasis": result.system["basis_functions"], "calcinfo_natom": len(task.molecule.symbols)}
    if isinstance(result, GradientResult):
        answer = properties["return_gradient"] = result[wanted.model.method].tolist()
        (properties["return_energy"],) = result.surface_energies.values()
    else:
        answer = properties["return_energy"] = result[wanted.model.method].e_tot
    output = {
        "molecule": task.molecule,
        "properties": properties,
        "return_result": answer,
        "provenance": {"creator": "rsrpa-gpu", "version": VERSION, "routine": "rsrpa_gpu.qcschema.compute"},
        "success": True,
    }
    if second:
        return models.AtomicResult(input_data=task, extras={"rsrpa": result.to_dict()}, **output)
    echoed = {name: getattr(task, name) for name in ("id", "driver", "model", "keywords", "protocols")}
    return models.AtomicResult(extras={**task.extras, "rsrpa": result.to_dict()}, **echoed, **output)
