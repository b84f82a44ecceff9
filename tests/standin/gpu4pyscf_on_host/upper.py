"""Replacements above the ctypes boundary: overlap, kinetic, core-potential and four-centre integrals, and libxc.

gpu4pyscf's Python code for these is not run, so only the check at run time sees it.
"""

from functools import partial

import cupy
from cupy._array import wrap
from pyscf import scf


def one_electron(name, mol):
    cupy.count("device", cupy.INTEGRAL * mol.nao**2)
    return mol.intor(name)


def _on_device(name, mol):
    return wrap(one_electron(name, mol).copy())


def four_centre(exchange, mol, dm, hermi, omega):
    return scf.hf.get_jk(mol, cupy.unwrap(dm, True), hermi, None, not exchange, exchange, omega)[exchange]


def _coulomb(mol, dm, hermi=1, options=None):
    return wrap(four_centre(False, mol, dm, hermi, None))


def _exchange(mol, dm, hermi=1, options=None, omega=None, long_range=None, short_range=None):
    assert not (omega and short_range), "a mixture of the two ranges has no host version"
    return wrap(four_centre(True, mol, dm, hermi, omega) * (1 if long_range is None else long_range))


def _both(mol, dm, hermi=1, options=None, with_j=True, with_k=True, omega=None, *factors):
    return _coulomb(mol, dm, hermi) if with_j else None, _exchange(mol, dm, hermi, None, omega) if with_k else None


class _NoOptions:
    def __init__(self, *arguments):
        pass

    def build(self):
        return self


class _HostFunctional:
    on_gpu = False

    def __init__(self, number, *arguments):
        self.func_id = int(number)


REPLACEMENTS = {
    "gpu4pyscf.dft.libxc": {"XCfun": _HostFunctional},
    "gpu4pyscf.pbc.gto.int1e": {name: partial(_on_device, name) for name in ("int1e_ovlp", "int1e_kin")},
    "gpu4pyscf.gto.ecp": {"get_ecp": partial(_on_device, "ECPscalar")},
    "gpu4pyscf.scf.j_engine": {"_VHFOpt": _NoOptions, "get_j": _coulomb},
    "gpu4pyscf.scf.jk": {"_VHFOpt": _NoOptions, "get_k": _exchange, "get_jk": _both},
}
