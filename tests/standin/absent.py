"""The parts of CuPy that gpu4pyscf imports and our jobs never call."""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGES = ("cupy", "cupyx", "cupy_backends")


class Absent(ModuleType):
    """It has every member, and each says that it is missing when it is called."""

    __path__ = ()

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return Absent(f"{self.__name__}.{name}")

    def __call__(self, *args, **kwargs):
        raise NotImplementedError(f"the stand-in has no {self.__name__}")


def module(name, **members):
    sys.modules[name] = Absent(name)
    vars(sys.modules[name]).update(members)
    return sys.modules[name]


class AbsentFinder(MetaPathFinder, Loader):
    """It comes last, and supplies what the stand-in has no file for. Without cuTENSOR, gpu4pyscf uses einsum."""

    def find_spec(self, name, path, target=None):
        if name.split(".")[0] in PACKAGES and "cutensor" not in name:
            return ModuleSpec(name, self, is_package=True)
        return None

    def create_module(self, spec):
        return Absent(spec.name)

    def exec_module(self, module):
        pass
