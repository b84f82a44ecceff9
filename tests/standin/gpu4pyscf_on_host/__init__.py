"""Host versions of gpu4pyscf's C functions, so that its own Python code runs without a device.

Most stand at the ctypes boundary, and take the same pointers. `upper.py` has the few that stand above it.
"""

from importlib.abc import MetaPathFinder
from importlib.machinery import PathFinder

from . import coulomb, grids, integrals, matrices, upper

#: By their names in C. A test may replace one, to inject a fault.
FUNCTIONS = coulomb.FUNCTIONS | integrals.FUNCTIONS | grids.FUNCTIONS | matrices.FUNCTIONS
FUNCTIONS |= {
    "cuda_version": lambda: 12090,
    "xc_version_string": lambda: b"7.0.0",
    # A device libxc without functionals sends gpu4pyscf to the host's.
    "xc_number_of_functionals": lambda: 0,
    "xc_available_functional_numbers": lambda numbers: None,
}


def _plain(argument):
    """Return a number for a number or a pointer, and a structure for a reference to one."""
    if hasattr(argument, "_obj"):
        return argument._obj
    return getattr(getattr(argument, "_as_parameter_", argument), "value", argument)


class Function:
    def __init__(self, name):
        self.name = name

    def __call__(self, *arguments):
        if self.name not in FUNCTIONS:
            if "init" in self.name.lower():  # these only fill the device's constant memory
                return 0
            raise NotImplementedError(f"there is no host version of {self.name}")
        return FUNCTIONS[self.name](*map(_plain, arguments)) or 0


class Library:
    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        setattr(self, name, Function(name))
        return getattr(self, name)


_REPLACEMENTS = upper.REPLACEMENTS | {"gpu4pyscf.lib.utils": {"load_library": lambda name, path=None: Library()}}


class Patcher(MetaPathFinder):
    """Replaces members of a module as soon as it has run, and so before another imports them."""

    def find_spec(self, name, path, target=None):
        if name not in _REPLACEMENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        run = spec.loader.exec_module

        def run_and_patch(module):
            run(module)
            assert _REPLACEMENTS[name].keys() <= vars(module).keys(), f"{name} has changed"
            vars(module).update(_REPLACEMENTS[name])

        spec.loader.exec_module = run_and_patch
        return spec
