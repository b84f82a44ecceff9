import gc
import weakref

import numpy as np
import pytest
from molecules import GEOMETRIES

import rsrpa_gpu as rs

DIMER = GEOMETRIES / "water_dimer.xyz"


@pytest.mark.parametrize("study", [rs.energy, rs.interaction, rs.curve, rs.gradient, rs.batch, rs.binding])
def test_method_works_wherever_methods_does(study):
    singular, plural = (study(DIMER, dry_run=True, **{name: "HF+MP2"}) for name in ("method", "methods"))
    assert singular.dry_run[0]["settings"]["methods"] == plural.dry_run[0]["settings"]["methods"] == ["HF+MP2"]
    with pytest.raises(rs.InputError, match="twice"):
        study(DIMER, method="HF", methods="RSH")


@pytest.mark.parametrize("names", ["rsh+lrmp2", "HF,RSH", ["HF", "RSH"]])
def test_a_method_in_the_place_of_the_fragments(names):
    with pytest.raises(rs.InputError, match="Write method="):
        rs.interaction(DIMER, names)


def test_a_result_prints_as_the_commands_table(model, rsrpa):
    result = rs.interaction(DIMER, device="cpu")
    assert repr(result) == str(result) == rsrpa("interaction", DIMER, "--device", "cpu")[1].rstrip("\n")


def test_a_failed_job_keeps_none_of_its_arrays(model, monkeypatch):
    arrays = []

    def run_job(job, *rest):
        if len(arrays) == 1:
            gc.collect()
            assert arrays[0]() is None
            return model(job, *rest)
        large = np.zeros(10)
        arrays.append(weakref.ref(large))
        raise rs.ResourceError("Out of memory.") from MemoryError()

    monkeypatch.setattr("rsrpa_gpu.dispatch.run_job", run_job)
    with pytest.warns(rs.RsrpaWarning, match="Out of memory"):
        assert list(rs.batch([DIMER, GEOMETRIES / "be2.xyz"], "HF")["HF"]) == ["be2"]
