"""Compiles the product's CUDA text for the host, and launches it with the checks that CuPy leaves out."""

import ctypes
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).parents[1] / "cuda_host.h"
TYPES = {"double": np.float64, "float": np.float32, "long long": np.int64}
reverse_threads = False


@cache
def compiled(source):
    """Return the library, and each kernel's parameters as (type, is pointer)."""
    expanded = subprocess.run(
        ["g++", "-E", "-P", "-x", "c++", "-"], input=source, capture_output=True, text=True, check=True
    )
    signatures, wrappers = {}, []
    launcher = "launch" if "__syncthreads" in source or "threadIdx.y" in source else "launch_without_barriers"
    for name, parameters in re.findall(r'extern "C" __global__ void (\w+)\s*\(([^)]*)\)', expanded.stdout):
        found = [
            re.fullmatch(r"\s*(?:const )?(double|float|long long)\s*(\*?)\s*\w+\s*", p) for p in parameters.split(",")
        ]
        signatures[name] = [(match[1], bool(match[2])) for match in found]
        values = ", ".join(
            f"{'' if pointer else '*'}({kind}*)a[{k}]" for k, (kind, pointer) in enumerate(signatures[name])
        )
        wrappers.append(
            f'extern "C" void launch_{name}(long long* s, int r, void** a) '
            f"{{ host::{launcher}(s, r, [=] {{ {name}({values}); }}); }}"
        )
    flags = ["-fsanitize=address", "--param=asan-stack=0", "-g"] if os.environ.get("STANDIN_ASAN") else []
    with tempfile.TemporaryDirectory() as directory:
        library = f"{directory}/kernels.so"
        command = ["g++", "-O2", "-shared", "-fPIC", *flags, "-include", str(HEADER), "-x", "c++", "-", "-o", library]
        subprocess.run(command, input="\n".join([source, *wrappers]), text=True, check=True)
        return ctypes.CDLL(library), signatures


def launch(source, name, grid, block, arguments):
    """`arguments` holds NumPy arrays for device arrays, and NumPy scalars."""
    library, signatures = compiled(source)
    grid, block = ((*shape, 1, 1)[:3] for shape in (grid, block))
    assert min(grid) > 0 and max(grid[1:]) <= 65535 and np.prod(block) <= 1024, f"bad launch shape {grid} {block}"
    assert len(arguments) == len(signatures[name]), f"{name} takes {len(signatures[name])} arguments"
    held = []
    for number, (argument, (kind, pointer)) in enumerate(zip(arguments, signatures[name])):
        assert isinstance(argument, np.ndarray if pointer else np.generic), (
            f"argument {number} of {name} is a {type(argument)}"
        )
        assert argument.dtype == TYPES[kind], f"argument {number} of {name} must be {kind}, not {argument.dtype}"
        assert not pointer or argument.flags.c_contiguous, f"argument {number} of {name} is not contiguous"
        held.append(np.asarray(argument))
    addresses = (ctypes.c_void_p * len(held))(*(array.ctypes.data for array in held))
    getattr(library, f"launch_{name}")((ctypes.c_longlong * 6)(*grid, *block), int(reverse_threads), addresses)
