"""A strict stand-in for gpu4pyscf: stock PySCF behind device arrays, failing where gpu4pyscf fails."""

import sys
from types import ModuleType

import cupy
import numpy as np
import pyscf.dft
import pyscf.scf

__version__ = "1.9.0"
#: Added to the long-range exchange, to play a badly conditioned metric.
exchange_noise = 0.0


class NumInt:
    def eval_xc_eff(self, xc_code, rho, deriv=1, *, omega=None, xctype=None, spin=None, work=None, inplace=False):
        values = self.to_cpu().eval_xc_eff(xc_code, rho.get(), deriv, omega=omega, xctype=xctype)
        return [value if value is None else cupy.asarray(value) for value in values]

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
    mf.mo_coeff, mf.mo_energy, mf.mo_occ = map(cupy.asarray, (host.mo_coeff, host.mo_energy, host.mo_occ))
    return mf.e_tot


class SCF:
    ATTRIBUTES = (
        *(
            "mol",
            "xc",
            "grids",
            "_numint",
            "with_df",
            "range_separated_mode",
            "verbose",
            "stdout",
            "max_memory",
            "chkfile",
        ),
        *("conv_tol", "conv_tol_grad", "max_cycle", "converged", "e_tot", "mo_coeff", "mo_energy", "mo_occ", "_host"),
    )

    def __setattr__(self, name, value):
        assert name in self.ATTRIBUTES or name.startswith(("rsrpa_", "__")), name
        super().__setattr__(name, value)

    def __init__(self, mol, xc=None):
        self.mol, self.verbose, self.stdout, self.max_memory = mol, mol.verbose, mol.stdout, mol.max_memory
        self.conv_tol, self.conv_tol_grad, self.max_cycle = 1e-9, None, 50
        self.converged, self.mo_coeff, self.with_df = False, None, None
        self._host = self.twin(mol)
        if xc:
            self.xc, self.grids, self._numint = xc, Grids(mol), NumInt()

    def density_fit(self, auxbasis=None):
        self._host = self._host.density_fit(auxbasis=auxbasis)
        self.with_df, self.range_separated_mode = self._host.with_df, "mix_outside_kernel"
        return self

    def _evaluate(self, xc_code, rho, deriv=1, omega=None, xctype=None, verbose=None, spin=None):
        values = self._numint.eval_xc_eff(xc_code, cupy.asarray(rho), deriv=deriv, xctype=xctype, spin=spin)
        return [value if value is None else value.get() for value in values]

    def kernel(self, dm0=None):
        host = self._host
        assert dm0 is None or isinstance(dm0, cupy.ndarray)
        assert self.mol._bas[:, 1].max() <= 4
        if self.with_df is not None:
            assert pyscf.df.make_auxmol(self.mol, self.with_df.auxbasis)._bas[:, 1].max() <= 6
            assert self.range_separated_mode == "mix_inside_kernel", "full-range exchange would be built for nothing"
        if hasattr(self, "xc"):
            host.xc, host.grids, host.small_rho_cutoff = self.xc, pyscf.dft.Grids(self.grids.mol), 0
            host.grids.level, host._numint.eval_xc_eff = self.grids.level, self._evaluate
        host.run(
            dm0 if dm0 is None else dm0.get(),
            conv_tol=self.conv_tol,
            conv_tol_grad=self.conv_tol_grad,
            max_cycle=self.max_cycle,
        )
        return _take_results(self, host)

    def make_rdm1(self):
        return cupy.asarray(self._host.make_rdm1(self.mo_coeff.get(), self.mo_occ.get()))

    def newton(self):
        return SecondOrder(self._host.newton())

    def run(self):
        self.kernel()
        return self

    def get_k(self, mol=None, dm=None, hermi=1, omega=None, lr_factor=None, sr_factor=None):
        assert (lr_factor, sr_factor) == (1, 0)
        return cupy.asarray(self._host.get_k(mol, dm.get(), omega=omega) + exchange_noise * np.eye(mol.nao))

    def get_ovlp(self):
        return cupy.asarray(self._host.get_ovlp())

    def get_veff(self, mol=None, dm=None):
        return Potential(self._host.get_veff(mol, dm.get()))

    def get_fock(self, h1e=None, s1e=None, vhf=None, dm=None):
        return cupy.asarray(h1e.get() + vhf.tagged)

    def energy_tot(self, dm=None, h1e=None, vhf=None):
        return self._host.energy_tot(dm.get(), h1e.get(), vhf.tagged)

    def get_hcore(self):
        return cupy.asarray(self._host.get_hcore())

    def energy_nuc(self):
        return self._host.energy_nuc()


class SecondOrder:
    __slots__ = (
        *("conv_tol", "conv_tol_grad", "check_convergence", "converged"),
        *("e_tot", "mo_coeff", "mo_energy", "mo_occ", "_host"),
    )
    make_rdm1 = SCF.make_rdm1

    def __init__(self, host):
        self._host = host

    def kernel(self, mo_coeff=None, mo_occ=None):
        self._host.run(mo_coeff.get(), mo_occ.get(), conv_tol=self.conv_tol, conv_tol_grad=self.conv_tol_grad)
        return _take_results(self, self._host)


def _mean_field(name, twin):
    return type(name, (SCF,), {"twin": staticmethod(twin)})


MODULES = {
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
