"""--device auto takes the side that should finish first. The rates of the cards here are made up."""

import sys

import numpy as np
import pytest
from molecules import GEOMETRIES, molecule

from rsrpa_gpu.backend import rates

#: Operations per second in float64 and in float32.
DATA_CENTRE, CONSUMER = (15e12, 17e12), (0.2e12, 12e12)
LAPTOP = 0.03e12, 1e12
WORKSTATION = 1e12


@pytest.fixture
def choice(standin, monkeypatch, rsrpa, tmp_path):
    waters = [
        (element, (3.0 * (k % 3) + x, 3.0 * (k // 3) + y, 0.2 * k))
        for k in range(12)
        for element, x, y in (("O", 0, 0), ("H", 0.96, 0), ("H", -0.24, 0.93))
    ]
    molecule(waters).tofile(str(cluster := tmp_path / "waters.xyz"))

    def choose(card, *flags, cpu=WORKSTATION, path=cluster):
        known = {("cpu", np.float64): cpu, ("gpu", np.float64): card[0], ("gpu", np.float32): card[1]}
        monkeypatch.setattr(rates, "_rates", known)
        standin.reset(capacity=40e9)
        (job,) = rsrpa("interaction", path, "--basis", "aug-cc-pVDZ", *flags, "--dry-run", "--json")[1]["dry_run"]
        return job["device"], " ".join(job["notes"])

    return choose


def test_a_card_with_slow_float64_wins_only_against_a_slow_cpu(choice):
    assert choice(DATA_CENTRE)[0] == choice(CONSUMER, cpu=2e10)[0] == "gpu"
    device, why = choice(CONSUMER)
    assert device == "cpu" and "chose the CPU: by estimate, the GPU (stand-in on the host) takes" in why


def test_a_small_job_does_not_wait_for_the_device(choice):
    device, why = choice(DATA_CENTRE, path=GEOMETRIES / "water_dimer.xyz")
    assert device == "cpu" and "before the GPU has started" in why


def test_a_job_goes_where_it_fits(choice):
    device, why = choice(DATA_CENTRE, "--device-memory", 50)
    assert device == "cpu" and "does not fit the GPU" in why


def test_a_broken_installation_is_named_when_it_loses(choice, monkeypatch):
    monkeypatch.setitem(sys.modules, "gpu4pyscf", None)
    device, why = choice(LAPTOP)
    assert device == "cpu" and "installation is broken: gpu4pyscf cannot be imported" in why


def test_the_rate_is_measured_in_the_type_that_is_asked_for(standin, monkeypatch):
    from rsrpa_gpu.backend.device import CupyBackend

    monkeypatch.setattr(rates, "_rates", {})
    monkeypatch.setitem(rates.ORDERS, "gpu", 100)
    assert rates.product_rate(CupyBackend(), np.float32) > 0
    assert standin.state.peak == 2 * 4 * 100**2 and standin.state.operations["device", "other"] == 3 * 2 * 100**3
