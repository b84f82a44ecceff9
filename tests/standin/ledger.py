"""Counts the operations and bytes of a command on the stand-in, by side and by stage. They are no times.

The card has slow float64, so the products count as they would on a consumer card.

    python ledger.py interaction FILE ...

NumPy's `@` cannot be patched, so the package is loaded with its products, factorisations and integrals rewritten
as calls that count. What gpu4pyscf and PySCF do on the host within their own functions is not seen.
"""

import ast
import builtins
import io
import json
import sys
from collections import Counter
from contextlib import contextmanager, redirect_stdout
from importlib.machinery import SourceFileLoader

import numpy as np

#: The operations of a factorisation, in units of rows × columns × the smaller of the two.
FACTORISATIONS = {"eigh": 10, "eigvalsh": 2, "svd": 10, "qr": 4, "inv": 2, "solve": 2, "cholesky": 1, "dsytrf": 1}
FACTORISATIONS |= {"dpotrf": 1, "dtrtri": 1, "dpstrf": 1, "expm": 10}
INTEGRALS = ("intor", "intor_by_shell", "getints3c", "aux_e2", "get_hcore", "eval_gto")


def _count(result, operations):
    """The stand-in counts the device's own."""
    cupy, first = sys.modules.get("cupy"), result[0] if isinstance(result, tuple) else result
    if cupy and not isinstance(first, cupy.ndarray):
        cupy.count("host", operations)
    return result


def product(left, right):
    result = left @ right
    return _count(result, 2 * result.size * (left.shape if hasattr(left, "shape") else np.shape(left))[-1])


def call(name, function, *args, **kwargs):
    result = function(*args, **kwargs)
    if name in FACTORISATIONS:
        return _count(result, FACTORISATIONS[name] * args[0].size * min(args[0].shape[-2:]))
    if name in INTEGRALS:
        return _count(result, sys.modules["cupy"].INTEGRAL * result.size)
    if name == "einsum":
        return _count(result, 2 * max(operand.size for operand in args[1:]))
    return _count(result, 2 * result.size * np.shape(args[0])[-1 if name == "matmul" else 0])


class Counting(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        return ast.Call(ast.Name("ledger_product", ast.Load()), [node.left, node.right], [])

    def visit_Call(self, node):
        self.generic_visit(node)
        *path, name = ast.unparse(node.func).split(".")
        factorises = name in FACTORISATIONS and path[-1:] in (["linalg"], ["lapack"])
        if factorises or name in (*INTEGRALS, "einsum", "matmul", "tensordot"):
            node.func, node.args = ast.Name("ledger_call", ast.Load()), [ast.Constant(name), node.func, *node.args]
        return node


def install():
    builtins.ledger_product, builtins.ledger_call, plain = product, call, SourceFileLoader.get_code

    def get_code(loader, name):
        if not name.startswith("rsrpa_gpu"):
            return plain(loader, name)
        tree = Counting().visit(ast.parse(loader.get_source(name)))
        return compile(ast.fix_missing_locations(tree), loader.path, "exec")

    SourceFileLoader.get_code = get_code


def counted_checks(state):
    """Return a counter that will have the operations of the device's checks, by side."""
    from rsrpa_gpu.backend import check

    plain, counts, running = check.checking, Counter(), []

    @contextmanager
    def checking(backend):
        running.append(Counter(state.operations))
        with plain(backend):
            yield
        before = running.pop()
        if not running:
            for (side, _), count in (Counter(state.operations) - before).items():
                counts[side] += float(count)

    for name, module in list(sys.modules.items()):
        if name.startswith("rsrpa_gpu.") and getattr(module, "checking", None) is plain:
            module.checking = checking
    return counts


def run(words, cupy):
    from rsrpa_gpu.cli.main import main
    from rsrpa_gpu.engine.runner import _Run

    cupy.state.float64_slowness = 64
    state, timed, output, bus = cupy.state, _Run._timed, io.StringIO(), Counter()

    @contextmanager
    def staged(self, stage):
        state.stage, before = stage, sum(state.uploads) + sum(state.downloads)
        with timed(self, stage):
            yield
        bus[stage] += sum(state.uploads) + sum(state.downloads) - before
        state.stage = "other"

    _Run._timed = staged
    checks = counted_checks(state)
    with redirect_stdout(output):
        status = main([*words, "--device", "gpu", "--json", "--quiet"])
    operations = {side: {} for side in ("host", "device")}
    for (side, stage), count in state.operations.items():
        operations[side][stage] = float(count)
    moved = {"bus_bytes": bus, "waits": dict(state.waits)}
    moved |= {"largest_upload": max(state.uploads), "largest_download": max(state.downloads)}
    moved["engine_passes"] = state.engine_passes[max(state.engine_passes)]
    moved["checks"] = checks
    moved["products"] = dict(state.products)
    return {"status": status, "result": json.loads(output.getvalue()), "operations": operations, **moved}


if __name__ == "__main__":
    install()  # before the emulation imports the package
    from emulation import emulated

    with emulated() as cupy:
        print(json.dumps(run(sys.argv[1:], cupy)))
