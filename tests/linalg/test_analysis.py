"""Orders, counts and memory, from the pattern alone."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kkt_systems import Case, laplacian

from psopt.basics import memory
from psopt.basics.sparse import Sparse
from psopt.linalg.supernodal.analysis import Analysis
from psopt.linalg.symbolic.ordering import Graph, minimum_fill, nested_dissection
from psopt.linalg.symbolic.tree import Tree


def triangle(matrix):
    return Sparse.of(scipy.sparse.tril(matrix)).pattern


@pytest.mark.parametrize("ordering", [minimum_fill, nested_dissection])
def test_counts_are_those_of_elimination_by_hand(ordering):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(1, 150))
        filled = rng.random((size, size)) < rng.uniform(0, 5) / size
        filled[: seed % 3] = True
        filled = filled | filled.T | np.eye(size, dtype=bool)
        graph = Graph.of(triangle(filled))
        tree = Tree.of(graph, ordering(graph))
        assert sorted(tree.order) == list(range(size))
        filled = filled[np.ix_(tree.order, tree.order)]
        for pivot in range(size):
            filled[pivot:, pivot:] |= np.outer(filled[pivot:, pivot], filled[pivot:, pivot])
        np.testing.assert_array_equal(tree.counts, np.tril(filled).sum(axis=0))


@pytest.mark.parametrize("shape", [(70, 2), (14, 3)])
def test_the_order_fills_no_more_than_superlu_s_minimum_degree(shape):
    matrix = laplacian(*shape)
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    peer = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options)
    assert Analysis.of(triangle(matrix)).entries <= 1.05 * peer.L.nnz


def test_a_band_gets_no_fill_and_two_equal_lanes():
    analysis = Analysis.of(triangle(laplacian(100_000, 1)))
    first, second, _ = (lane.size for lane in analysis.schedule(2).lanes)
    assert analysis.entries == 199_999
    assert first == pytest.approx(second, rel=0.05)


def test_a_factor_that_does_not_fit_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr(memory, "SMALL", 0)
    monkeypatch.setattr(memory, "available", lambda: 1e6)
    case = Case(laplacian(80), np.zeros((0, 6400)))
    system = case.system()
    assert not system.cost.fits
    with pytest.raises(MemoryError, match=rf"{system.cost.entries:,} entries needs .* GB of memory"):
        system.factor(*case.arguments())
    assert Case(laplacian(12), np.zeros((0, 144))).system().cost.fits


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 4096_000),
        (
            {
                "proc/self/cgroup": "0::/jobs/one",
                "sys/fs/cgroup/jobs/one/memory.max": "max",
                "sys/fs/cgroup/jobs/memory.max": "900000",
                "sys/fs/cgroup/jobs/memory.current": "500000",
                "sys/fs/cgroup/jobs/memory.stat": "anon 7\ninactive_file 100000",
            },
            500_000,
        ),
        (
            {
                "proc/self/cgroup": "3:cpu:/\n2:memory:/outside/the/container",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "900000",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "200000",
                "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 0",
            },
            700_000,
        ),
    ],
)
def test_available_memory_is_the_least_that_any_limit_leaves(tmp_path, files, expected):
    for name, text in (files | {"proc/meminfo": "MemFree: 1 kB\nMemAvailable: 4000 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.available(tmp_path) == expected


def test_a_limit_on_the_address_space_counts(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (3_000_000 if kind == resource.RLIMIT_AS else 10**9, -1))
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/status").write_text("Name:\tpython\nVmSize:\t1000 kB\nVmData:\t10 kB\n")
    assert memory.available(tmp_path) == 3_000_000 - 1_024_000
