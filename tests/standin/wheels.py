"""Fetches what the tests need of gpu4pyscf and NVRTC, once, into build/wheels. Nothing is installed.

    python wheels.py

It keeps gpu4pyscf's Python files at the oldest and the newest version that we allow, and the compilers of both extras.
"""

import fcntl
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from rsrpa_gpu.backend.gpu4pyscf import NEWEST, OLDEST

FOLDER = Path(__file__).parents[2] / "build" / "wheels"
GPU4PYSCF = {"oldest": OLDEST, "newest": NEWEST}
NVRTC = {12: "nvidia-cuda-nvrtc-cu12==12.*", 13: "nvidia-cuda-nvrtc==13.*"}


def _unpacked(name, requirement, wanted, *options):
    """Return a folder with the `wanted` files of a wheel. It is there whole or not at all."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    with open(FOLDER / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (FOLDER / name).exists():
            with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
                pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary", ":all:"]
                subprocess.run([*pip, *options, "--dest", scratch, requirement], check=True)
                with zipfile.ZipFile(next(Path(scratch).glob("*.whl"))) as wheel:
                    wheel.extractall(Path(scratch, name), filter(wanted, wheel.namelist()))
                Path(scratch, name).rename(FOLDER / name)
    return FOLDER / name


def gpu4pyscf(version):
    """The Python code is the same for every platform and for both extras."""
    platform = "--platform", "manylinux2014_x86_64"
    return _unpacked(f"gpu4pyscf-{version}", f"gpu4pyscf-cuda12x=={version}", lambda name: ".so" not in name, *platform)


def nvrtc(major):
    return _unpacked(f"nvrtc-{major}", NVRTC[major], lambda name: ".so" in name and ".alt." not in name)


if __name__ == "__main__":
    for version in GPU4PYSCF.values():
        gpu4pyscf(version)
    for major in NVRTC:
        nvrtc(major)
