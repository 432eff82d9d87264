"""CHOLMOD's supernodal Cholesky factorization through scikit-sparse 0.4 or 0.5, where that is installed."""

import contextlib
import functools
import importlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import threadpoolctl

from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Pattern
from psopt.basics.threads import serial_blas
from psopt.linalg.backend import Pivots
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.symbolic.tree import inverse

logger = logging.getLogger("psopt.linalg")


class Cholmod:
    """For positive definite matrices. Any other gives an incomplete factorization."""

    def __init__(self, module: Any, pattern: Pattern, order: Indices) -> None:
        """The matrix is handed over already in our order, which is so found only once."""
        self._module, self._order, self._places = module, order, inverse(order)
        size, off = order.size, np.flatnonzero(pattern.rows != pattern.columns)
        rows = np.append(self._places[pattern.rows[off]], self._places)
        columns = np.append(self._places[pattern.columns[off]], self._places)
        sources = np.append(off, pattern.size + np.arange(size))
        lower = (np.maximum(rows, columns), np.minimum(rows, columns))
        self._matrix = scipy.sparse.csc_matrix((sources + 1.0, lower), shape=(size, size))
        self._sources = self._matrix.data.astype(np.intp) - 1
        if hasattr(module, "CholeskyFactor"):
            factor = module.CholeskyFactor(self._matrix, lower=True, order="natural", supernodal_mode="supernodal")
            self._factorize, self._solve = factor.factorize, factor.solve
        else:
            factor = module.analyze(self._matrix, mode="supernodal", ordering_method="natural")
            self._factorize, self._solve = factor.cholesky_inplace, factor.solve_A

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        np.take(np.append(matrix.values, matrix.diagonal), self._sources, out=self._matrix.data)
        try:
            with serial_blas, _without_openmp():
                self._factorize(self._matrix)
        except self._module.CholmodNotPositiveDefiniteError:
            return Pivots(1, complete=False)
        except self._module.CholmodError as error:
            raise MemoryError(f"CHOLMOD could not make the factor: {error}") from error
        return Pivots(0)

    def solve(self, side: Vector) -> Vector:
        with serial_blas:
            try:
                return np.ravel(self._solve(side[self._order]))[self._places]
            except self._module.CholmodError:
                return np.full(side.size, np.nan)


@functools.cache
def _openmp_runtimes() -> list[Any]:
    found = threadpoolctl.ThreadpoolController().select(user_api="openmp").lib_controllers
    return [library.dynlib for library in found if hasattr(library.dynlib, "omp_set_max_active_levels")]


@contextlib.contextmanager
def _without_openmp() -> Iterator[None]:
    """CHOLMOD asks for four threads on any machine, and GNU OpenMP hangs in a child forked after that."""
    saved = [(runtime, runtime.omp_get_max_active_levels()) for runtime in _openmp_runtimes()]
    for runtime, _ in saved:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for runtime, levels in saved:
            runtime.omp_set_max_active_levels(levels)


@functools.cache
def installed() -> Any:
    """The module `sksparse.cholmod` if it passes a small trial, and otherwise None."""
    try:
        module = importlib.import_module("sksparse.cholmod")
        serial_blas.include(module)
        _openmp_runtimes.cache_clear()
        if hasattr(module, "CholmodWarning"):  # 0.5 warns of a large condition number. Refinement judges that.
            warnings.filterwarnings("ignore", category=module.CholmodWarning, module=__name__)
        _try_out(module)
    except Exception as error:  # A build against another NumPy or SuiteSparse can raise anything.
        if not (isinstance(error, ModuleNotFoundError) and error.name == "sksparse"):
            logger.warning("scikit-sparse is installed but unusable, so CHOLMOD is passed over: %r", error)
        return None
    return module


def _try_out(module: Any) -> None:
    pattern = Pattern((2, 2), np.array([0, 0, 1], np.int32), np.zeros(1, np.int32))
    matrix, backend = ScaledMatrix(pattern, 2, 0), Cholmod(module, pattern, np.arange(2))
    matrix.values[0], matrix.diagonal[:] = 1.0, 0.5
    refused = not backend.factor(matrix, 0.0, True).complete
    matrix.diagonal[:] = 2.0, 3.0
    accepted = backend.factor(matrix, 0.0, True).complete
    if not (refused and accepted and np.allclose(backend.solve(np.array([4.0, 7.0])), [1.0, 2.0])):
        raise RuntimeError("it gave a wrong answer on a 2 by 2 matrix")
