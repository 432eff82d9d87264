"""Compiled loops take what Python gives them, and their store survives whatever happens to it."""

import itertools
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import psopt
from psopt.basics import jit
from psopt.basics.arrays import _largest
from psopt.basics.jit import compiled

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every loop runs under Numba")


class Pair(NamedTuple):
    first: object
    second: object


@compiled
def weighted(values, weight):
    total = 0.0
    for i in range(values.size):
        total += weight * values[i]
    return total


@compiled
def mixed(pair, table, flag, nothing=None):
    table[1, 0] = pair.first[1] + pair.second[0]
    return (table.shape[1], not flag), nothing, np.uint8(200)


@compiled
def allocating(size):
    return np.ones(size)


@compiled
def refusing(size):
    if size < 0:
        raise ValueError("negative")
    return size


def is_native(loop):
    return type(loop.func) is type(len)


def test_each_kind_of_argument_finds_its_own_code():
    values = np.arange(6.0)
    arrays = [values, values[::-2], values.astype(np.int32), values[:0], np.frombuffer(values.tobytes())]
    for _ in range(2):
        assert [weighted(array, 0.5) for array in arrays] == [7.5, 4.5, 7.5, 0.0, 7.5]
        assert [weighted(values, weight) for weight in (np.float64(2), -2, np.int32(2), True)] == [30, -30, 30, 15]
    assert is_native(weighted)


def test_tuples_go_in_and_out():
    table, pair = np.zeros((2, 3)), Pair((1, 2.5), np.ones(1, np.bool_))
    assert mixed(pair, table, np.False_, None) == ((3, True), None, 200)
    assert mixed(pair, flag=True, table=table) == ((3, False), None, 200)
    assert table[1].tolist() == [3.5, 0, 0]
    assert is_native(mixed)


def test_what_an_entry_cannot_do_is_left_to_numba():
    assert allocating(2).tolist() == [1, 1]
    with pytest.raises(ValueError, match="negative"):
        refusing(-1)
    other = compiled(weighted.source.function)
    assert (other(np.ones(2), 1.0), other(np.ones(2), np.float32(3))) == (2, 6)
    with pytest.raises(Exception, match="Unsupported array dtype"):
        other(np.ones(2, np.dtype(float).newbyteorder()), 1.0)


@compiled
def walked(values, start, stop, step):
    """Changes the items that it visits, and gives their number and the last place."""
    count = place = 0
    for place in range(start, stop, step):
        values[place] = values[place] + 1.5
        count += 1
    return count, place


def test_ranges_and_indices_mean_what_they_do_in_python():
    for bounds in itertools.product(range(-5, 5), range(-5, 5), (-3, -2, -1, 1, 2, 3)):
        ours, pythons = np.arange(5, dtype=np.int32), np.arange(5, dtype=np.int32)
        assert walked(ours, *bounds) == walked.source.function(pythons, *bounds)
        assert ours.tolist() == pythons.tolist()
    assert is_native(walked)


def test_a_rehearsal_runs_plain_python_and_then_compiles_the_last_loop_first(monkeypatch):
    first, second, order = compiled(lambda values: weighted(values, 2.0)), compiled(lambda count: count + 1), []
    monkeypatch.setattr(jit, "_address", lambda source, kinds: order.append(source))
    with jit.compiling_backwards():
        assert (first(np.ones(2)), second(1), first(np.ones(3))) == (4, 2, 6)
        assert order == []
    assert order == [second.source, first.source]


def test_a_loop_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(_largest)) is _largest


SCRIPT = """
import sys, numpy
from psopt.basics.arrays import largest
print(largest(numpy.array([1.0, -2.0])), "numba" in sys.modules)
"""
COMPILED, LOADED = ["2.0", "True"], ["2.0", "False"]


def run(folder, script=SCRIPT, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_CACHE_DIR")}
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=folder, env=inherited | environment, capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout.split()


@pytest.fixture
def copied(tmp_path):
    """The lowest layer alone, which imports at once."""
    source = Path(psopt.__file__).parent / "basics"
    shutil.copytree(source, tmp_path / "psopt" / "basics", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "psopt" / "__init__.py").touch()
    return tmp_path


def test_it_runs_where_no_cache_can_be_written(copied):
    # A file in the place of the folder refuses root too, which permissions would not.
    (copied / "psopt" / "__pycache__").touch()
    assert run(copied) == COMPILED


def test_damaged_code_is_compiled_again(copied):
    assert run(copied) == COMPILED
    (path,) = copied.rglob("_largest_*")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert [run(copied), run(copied)] == [COMPILED, LOADED]


def test_an_installed_copy_leaves_nothing_in_its_folder_to_outlast_it(copied):
    site = copied / "site-packages"
    site.mkdir()
    (copied / "psopt").rename(site / "psopt")
    home = {"HOME": str(copied / "home"), "XDG_CACHE_HOME": str(copied / "home")}
    assert [run(site, **home), run(site, **home)] == [COMPILED, LOADED]
    assert list(site.rglob("__pycache__")) == []


def test_the_stamp_follows_all_that_a_loop_takes_from_elsewhere():
    def stamp(part="1", size="10", table="np.arange(2000.0)", pair="(1, 2)"):
        other = {"np": np, "compiled": compiled}
        exec(f"SIZE = {size}\n@compiled\ndef part(): return {part} + SIZE", other)
        own = {"np": np, "compiled": compiled, "part": other["part"]}
        exec(f"TABLE, PAIR = {table}, {pair}\n@compiled\ndef whole(): return part() + TABLE[1000] + PAIR[1]", own)
        return own["whole"].source.stamp

    changes = {"part": "2", "size": "10.0", "table": "np.arange(2000.0) + (np.arange(2000) == 1000)", "pair": "(1, 3)"}
    assert stamp() == stamp()
    assert len({stamp(), *(stamp(**{name: text}) for name, text in changes.items())}) == 5


def test_a_numba_without_the_private_names_only_costs_time(copied):
    hidden = "import numba.core.caching as a, numba.core.codegen as b; del a.IndexDataCacheFile, b.JITCodeLibrary\n"
    assert run(copied, hidden + SCRIPT) == COMPILED


def test_other_systems_use_numbas_cache(copied):
    script = f"import numba, sys; sys.platform = 'other'{SCRIPT}import psopt.basics.arrays as a\n"
    script += "print(sum(a._largest.func.stats.cache_hits.values()))"
    assert [run(copied, script), run(copied, script)] == [[*COMPILED, "0"], [*COMPILED, "1"]]


def test_a_users_own_numba_and_scipy_work_afterwards(copied):
    script = """
import numba, numpy
from psopt.basics import jit
def part(values, power):
    return values[1:][0] ** power + max(values[0], 0.0)
first, values = jit.compiled(part)(numpy.arange(1.0, 4), 3), numpy.arange(1.0, 4)
print(first, numba.njit(lambda values: (values[1:] ** 3).copy())(values)[0], numba.njit(part)(values, 3))
"""
    assert run(copied, script) == ["9.0", "8.0", "9.0"]
    script = """
from psopt.basics import blas
address = blas.gemm_address()
import scipy.linalg
from numba.extending import get_cython_function_address
print(address == get_cython_function_address(blas.MODULE, "dgemm"), scipy.linalg.cython_blas.__name__ == blas.MODULE)
"""
    assert run(copied, script) == ["True", "True"]
