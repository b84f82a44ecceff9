"""A strict stand-in for gpu4pyscf: stock PySCF behind device arrays, failing where gpu4pyscf fails.

What gpu4pyscf does on the device is done here without a transfer being counted.
"""

import sys
from contextlib import contextmanager
from types import ModuleType

import cupy
import numpy as np
import pyscf.df
import pyscf.dft
import pyscf.scf

__version__ = "1.9.0"
#: It uses every visible device unless PySCF's configuration says otherwise.
num_devices = getattr(pyscf.__config__, "num_devices", cupy.state.devices)
cupy.state.pooled = False  # its own allocator


def _device(array):
    """Keep the tags of PySCF's density matrices, as gpu4pyscf's have them too."""
    moved = cupy._wrap(np.array(array))
    for name in ("mo_coeff", "mo_occ"):
        if hasattr(array, name):
            setattr(moved, name, cupy._wrap(np.array(getattr(array, name))))
    return moved


class NumInt:
    def eval_xc_eff(self, xc_code, rho, deriv=1, *, omega=None, xctype=None, spin=None, work=None, inplace=False):
        out, back = (lambda x: x.get(), cupy.asarray) if "ERF" in xc_code else (lambda x: x._data, _device)
        values = self.to_cpu().eval_xc_eff(xc_code, out(rho), deriv, omega=omega, xctype=xctype)
        return [value if value is None else back(value) for value in values]

    def to_cpu(self):
        return pyscf.dft.numint.NumInt()

    def rsh_and_hybrid_coeff(self, xc_code, spin=0):
        return pyscf.dft.numint.NumInt().rsh_and_hybrid_coeff(xc_code, spin)


class Grids:
    __slots__ = ("level", "mol")

    def __init__(self, mol):
        self.mol, self.level = mol, 3


class Potential:
    """What get_veff gives, which carries the parts of the energy with it."""

    def __init__(self, tagged):
        self.tagged = tagged


def _take_results(mf, host):
    mf.converged, mf.e_tot = host.converged, host.e_tot
    mf.mo_coeff, mf.mo_energy, mf.mo_occ = map(_device, (host.mo_coeff, host.mo_energy, host.mo_occ))
    return mf.e_tot


class SCF:
    ATTRIBUTES = (
        *("mol", "xc", "grids", "_numint", "verbose", "stdout", "max_memory", "chkfile", "conv_tol", "conv_tol_grad"),
        *("max_cycle", "converged", "e_tot", "mo_coeff", "mo_energy", "mo_occ", "_host"),
    )

    def __setattr__(self, name, value):
        assert name in self.ATTRIBUTES or name.startswith(("rsrpa_", "__")), name
        super().__setattr__(name, value)

    def __init__(self, mol, xc=None):
        self.mol, self.verbose, self.stdout, self.max_memory = mol, mol.verbose, mol.stdout, mol.max_memory
        self.conv_tol, self.conv_tol_grad, self.max_cycle = 1e-9, None, 50
        self.converged, self.mo_coeff, self._host = False, None, self.twin(mol)
        if xc:
            self.xc, self.grids, self._numint = xc, Grids(mol), NumInt()

    def _evaluate(self, xc_code, rho, deriv=1, omega=None, xctype=None, verbose=None, spin=None):
        cupy.state.count("device", np.size(rho) * self.mol.nao**2)  # the density, and the matrix
        values = self._numint.eval_xc_eff(xc_code, _device(rho), deriv=deriv, xctype=xctype, spin=spin)
        return [value if value is None else value._data for value in values]

    def _routed(self):
        """Return a PySCF object that asks this one for its potential, its J and K, and its response."""
        assert self.mol._bas[:, 1].max() <= 4
        host = self._host
        if hasattr(self, "xc") and (host.grids.mol is not self.grids.mol or host.grids.coords is None):
            host.grids = pyscf.dft.Grids(self.grids.mol).set(level=self.grids.level).build()
        if hasattr(self, "xc"):
            host.xc, host.small_rho_cutoff, host._numint.eval_xc_eff = self.xc, 0, self._evaluate

        def get_jk(mol=None, dm=None, hermi=1, with_j=True, with_k=True, omega=None):
            dm, factors = cupy._wrap(np.array(dm)), (1, 0) if omega else ()
            coulomb = self.get_j(self.mol, dm, hermi)._data if with_j else None
            return coulomb, self.get_k(self.mol, dm, hermi, omega, *factors)._data if with_k else None

        def gen_response(*args, **kwargs):
            respond = self.gen_response(*args, **kwargs)
            return lambda change: respond(_device(change))._data

        host.get_veff = lambda mol=None, dm=None, *_, **__: self.get_veff(self.mol, _device(dm)).tagged
        host.get_jk, host.gen_response, host.direct_scf = get_jk, gen_response, False
        return host

    def _exact(self, dm, hermi, omega, which):
        return _device(pyscf.scf.hf.get_jk(self.mol, dm._data, hermi, None, not which, bool(which), omega)[which])

    def get_j(self, mol, dm, hermi=1, omega=None):
        return self._exact(dm, hermi, omega, 0)

    def get_k(self, mol, dm, hermi=1, omega=None, lr_factor=None, sr_factor=None):
        return self._exact(dm, hermi, omega, 1)

    def get_jk(self, mol, dm=None, hermi=1, with_j=True, with_k=True, omega=None):
        return self.get_j(mol, dm, hermi, omega), self.get_k(mol, dm, hermi, omega)

    def get_veff(self, mol=None, dm=None, dm_last=None, vhf_last=None, hermi=1):
        cupy.state.count("device", 20 * self.mol.nao**3)  # the rest of a cycle
        host = self._routed()
        return Potential(type(host).get_veff(host, mol, dm._data))

    def gen_response(self, mo_coeff=None, mo_occ=None, **options):
        host = self._routed()
        respond = type(host).gen_response(host, mo_coeff, mo_occ, **options)

        def response(change):
            if hasattr(self, "xc") and "LR_HF" in self.xc:
                self.get_jk(self.mol, change, hermi=1)  # whose exchange it multiplies by zero
            return _device(respond(change._data))

        return response

    def kernel(self, dm0=None):
        assert dm0 is None or isinstance(dm0, cupy.ndarray)
        criteria = {"conv_tol": self.conv_tol, "conv_tol_grad": self.conv_tol_grad, "max_cycle": self.max_cycle}
        return _take_results(self, self._routed().run(dm0 if dm0 is None else dm0._data, **criteria))

    def make_rdm1(self):
        return _device(self._host.make_rdm1(self.mo_coeff._data, self.mo_occ._data))

    def newton(self):
        return SecondOrder(self._routed().newton())

    def run(self):
        self.kernel()
        return self

    def get_ovlp(self):
        return _device(self._host.get_ovlp())

    def get_fock(self, h1e=None, s1e=None, vhf=None, dm=None):
        return _device(h1e._data + vhf.tagged)

    def energy_tot(self, dm=None, h1e=None, vhf=None):
        return self._host.energy_tot(dm._data, h1e._data, vhf.tagged)

    def get_hcore(self):
        return _device(self._host.get_hcore())

    def energy_nuc(self):
        return self._host.energy_nuc()


class SecondOrder:
    __slots__ = (
        *("conv_tol", "conv_tol_grad", "check_convergence", "converged"),
        *("e_tot", "mo_coeff", "mo_energy", "mo_occ", "_host"),
    )

    def __init__(self, host):
        self._host = host

    def kernel(self, mo_coeff=None, mo_occ=None):
        self._host.run(mo_coeff._data, mo_occ._data, conv_tol=self.conv_tol, conv_tol_grad=self.conv_tol_grad)
        return _take_results(self, self._host)


@contextmanager
def _interaction(omega, *molecules):
    with molecules[0].with_range_coulomb(omega), molecules[-1].with_range_coulomb(omega):
        yield


class Int3c2eOpt:
    """Like the original, it has its own order of pairs and of fitting functions, and leaves out distant pairs."""

    def __init__(self, mol, auxmol):
        self.mol, self.auxmol = mol, auxmol

    def build(self, cutoff=1e-14, tril=True):
        mol = self.mol
        assert (mol._bas[:, 3] == 1).all(), "general contractions come back unsummed"
        assert mol._bas[:, 1].max() <= 4 and self.auxmol._bas[:, 1].max() <= 6
        shell = np.repeat(range(mol.nbas), np.diff(mol.ao_loc))
        near = (pyscf.scf.hf.SCF(mol).init_direct_scf().q_cond > cutoff)[np.ix_(shell, shell)]
        rank = np.argsort(np.argsort(mol._bas[:, 1], kind="stable"))[shell]
        first, second = np.nonzero(near & (rank[:, None] >= rank))
        order = np.lexsort((rank[second], rank[first]))
        self._first, self._second, self._within = first[order], second[order], (shell[first] == shell[second])[order]
        self._order = np.random.default_rng(0).permutation(self.auxmol.nao)
        return self

    @property
    def aux_coeff(self):
        return _device(2 * np.eye(self.auxmol.nao))

    def pair_and_diag_indices(self, cart=None, original_ao_order=True):
        return _device(self._first * self.mol.nao + self._second), _device(np.flatnonzero(self._within))

    def int3c2e_evaluator(self, ao_pair_batch_size=None, reorder_aux=False, cart=None, omega=None):
        assert reorder_aux and cart == self.mol.cart
        with _interaction(omega, self.mol, self.auxmol):
            whole = pyscf.df.incore.aux_e2(self.mol, self.auxmol)[self._first, self._second] / 2
        offsets = np.r_[0 : len(whole) : max(1, ao_pair_batch_size), len(whole)]

        def evaluate_j3c(shl_pair_batch_id=0, aux_batch_id=0, out=None):
            block = whole[slice(*offsets[shl_pair_batch_id : shl_pair_batch_id + 2])]
            cupy.state.count("device", cupy.INTEGRAL * block.size)
            return _device(block[:, np.argsort(self._order)])

        return evaluate_j3c, _device(self._order), offsets, np.array([0, self.auxmol.nao])


def int2c2e(mol, sort_output=True, omega=None):
    with _interaction(omega, mol):
        return _device(mol.intor("int2c2e"))


def _mean_field(name, twin):
    return type(name, (SCF,), {"twin": staticmethod(twin)})


MODULES = {
    "df.int3c2e_bdiv": Int3c2eOpt,
    "dft.numint": NumInt,
    "dft.gen_grid": Grids,
    "dft.rks": _mean_field("RKS", pyscf.dft.rks.RKS),
    "dft.uks": _mean_field("UKS", pyscf.dft.uks.UKS),
    "scf.hf": _mean_field("RHF", pyscf.scf.hf.RHF),
    "scf.uhf": _mean_field("UHF", pyscf.scf.uhf.UHF),
}
for _path, _class in MODULES.items():
    _package, _leaf = _path.split(".")
    _parent = sys.modules.setdefault(f"gpu4pyscf.{_package}", ModuleType(f"gpu4pyscf.{_package}"))
    _module = sys.modules[f"gpu4pyscf.{_path}"] = ModuleType(f"gpu4pyscf.{_path}")
    _class.__module__ = _module.__name__
    setattr(_module, _class.__name__, _class)
    setattr(_parent, _leaf, _module)
sys.modules["gpu4pyscf.df.int3c2e_bdiv"].int2c2e = int2c2e
