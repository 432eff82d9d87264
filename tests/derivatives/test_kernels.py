"""Generated kernels give the tape's bits, and their store survives whatever happens to it."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest

import psopt
from psopt.basics.jit import compiling
from psopt.derivatives import kernel_store, kernels
from psopt.derivatives.operations import Operation, is_leaf
from psopt.modeling.ufuncs import DIRECT


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("PSOPT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernels, "_forgone", {})
    monkeypatch.setattr(kernels, "_kernels", {})
    return tmp_path


def eager(monkeypatch):
    monkeypatch.setattr(kernels, "SAVED_PER_OPERATION", 1.0)


def every_operation(x):
    import scipy.special

    a, b = x[:-1], x[1:]
    total = np.where(a > b, -a, b) * (b * b) ** 1.5
    for name in DIRECT.split():
        function = getattr(np, name, None) or getattr(scipy.special, name)
        total = np.arctan(total) * function(*(a + 1 if name == "arccosh" else a, b)[: function.nin]) + a
    called = scipy.special.gammaln(a) * scipy.special.betaln(a, b) * np.interp(a, [0, 0.5, 1], [1, 3, 2])
    return np.sin(total) + called


def evaluated(expression, size=700):
    problem = psopt.Problem()
    problem.constrain("rows", expression(problem.variables("x", size)) == 0)
    model, point = problem.compile(), np.random.default_rng(0).uniform(0.05, 0.95, size)
    return model, (model.constraints(point), model.jacobian(point).data, model.hessian(point, point[1:]).data)


def test_kernels_agree_with_the_tape_bit_for_bit(store, monkeypatch):
    model, on_tape = evaluated(every_operation)
    assert not kernels._kernels
    programs = [batch.function.program(order) for batch in model.plan.structure.batches for order in range(3)]
    used = {operation for program in programs for operation in program.instructions[:, 0].tolist()}
    assert used == {operation for operation in Operation if not is_leaf(operation)}
    eager(monkeypatch)
    for expected, actual in zip(on_tape, evaluated(every_operation)[1], strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_array_equal(actual, expected)
    assert len(kernels._kernels) == 3


def test_a_kernel_is_compiled_once_it_has_earned_its_cost(store, monkeypatch):
    monkeypatch.setattr(kernels, "SAVED_PER_OPERATION", kernels.COMPILING / (2 * 1000 * 20))
    problem = psopt.Problem()
    problem.minimize((problem.variables("x", 1000) ** 4).sum())
    model, compiled = problem.compile(), []
    for step in range(30):
        assert model.objective(np.full(1000, step)) == 1000 * step**4
        compiled.append(bool(kernels._kernels))
    assert 15 < compiled.index(True) < 25


def test_other_numbers_share_a_kernel_and_never_reach_its_source(store, monkeypatch):
    eager(monkeypatch)
    for number in (123.25, 456.75):
        evaluated(lambda x, number=number: np.exp(x[1:] - number))
    sources = [path.read_text() for path in store.rglob("kernel.py")]
    assert 0 < len(sources) <= 3
    assert not any("123" in source or "456" in source for source in sources)


SOURCE = "def kernel(registers, count):\n    registers[0] = 7.0 * count\n"


def run(address):
    registers = np.zeros(1)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(address)(registers.ctypes.data, 3)
    return registers[0]


def loads_without_compiling(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(compiling, "machine_code")
        return run(kernel_store.load(SOURCE)) == 21


def test_a_stored_kernel_is_loaded_not_compiled(store, monkeypatch):
    assert not kernel_store.holds(SOURCE)
    kernel_store.load(SOURCE)
    assert kernel_store.holds(SOURCE)
    assert loads_without_compiling(monkeypatch)


@pytest.mark.parametrize(("pattern", "place"), [("kernel_*", 19), ("kernel_*", 300), ("kernel.py", 5)])
def test_a_damaged_kernel_or_one_of_another_format_is_rebuilt(store, monkeypatch, pattern, place):
    kernel_store.load(SOURCE)
    (path,) = store.rglob(pattern)
    content = bytearray(path.read_bytes())
    content[place] ^= 0xFF
    path.write_bytes(content)
    assert run(kernel_store.load(SOURCE)) == 21
    assert loads_without_compiling(monkeypatch)


def test_a_store_that_cannot_be_written_is_done_without(store, monkeypatch):
    (store / "file").touch()
    monkeypatch.setenv("PSOPT_CACHE_DIR", str(store / "file" / "below"))
    assert run(kernel_store.load(SOURCE)) == 21


def test_two_processes_fill_the_store_at_once(store, monkeypatch):
    script = f"from psopt.derivatives import kernel_store; kernel_store.load({SOURCE!r})"
    processes = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert loads_without_compiling(monkeypatch)
    assert len(list((store / "kernels").iterdir())) == 1
