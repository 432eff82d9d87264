"""scikit-sparse 0.5, a broken installation and none at all, each played by a stand-in module."""

import sys
import types

import numpy as np
import pytest
import scipy.linalg
from kkt_systems import Case, laplacian

from psopt.linalg.backends import cholmod


class CholmodError(Exception):
    pass


class CholmodNotPositiveDefiniteError(CholmodError):
    pass


class CholeskyFactor:
    """The part of 0.5's interface that is used."""

    sizes: list

    def __init__(self, A, *, lower=True, order=None, sym_kind=None, supernodal_mode=None):
        assert (A.format, lower, supernodal_mode) == ("csc", True, "supernodal")

    def factorize(self, A):
        self.sizes.append(A.shape[0])
        try:
            self.factor = scipy.linalg.cho_factor(A.toarray(), lower=True)
        except np.linalg.LinAlgError:
            raise CholmodNotPositiveDefiniteError from None

    def solve(self, b):
        return scipy.linalg.cho_solve(self.factor, b)


@pytest.fixture
def module(monkeypatch):
    module = types.ModuleType("sksparse.cholmod")
    module.CholmodError, module.CholmodNotPositiveDefiniteError = CholmodError, CholmodNotPositiveDefiniteError
    module.CholeskyFactor = type("CholeskyFactor", (CholeskyFactor,), {"sizes": []})
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
    monkeypatch.setenv("PSOPT_FACTORIZATION", "cholmod")
    cholmod.installed.cache_clear()
    yield module
    cholmod.installed.cache_clear()


def assert_works():
    case = Case(laplacian(7), np.zeros((0, 49)))
    solution = case.factorized().solve(np.ones(49), np.zeros(0))[0]
    np.testing.assert_allclose(solution, np.linalg.solve(case.dense(), np.ones(49)))
    case.primal = -1.0
    assert not case.factorized().inertia.correct


def test_version_0_5_is_used(module, caplog):
    assert_works()
    assert module.CholeskyFactor.sizes.count(49) == 2
    assert not caplog.records


@pytest.mark.parametrize("fault", ["interface", "answer"])
def test_an_unusable_version_is_passed_over_with_one_notice(module, caplog, fault):
    if fault == "interface":
        del module.CholeskyFactor
    else:
        module.CholeskyFactor.solve = lambda self, b: b
    assert_works()
    assert ["passed over" in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize(
    ("error", "notices"), [(ModuleNotFoundError(name="sksparse"), 0), (ValueError("numpy.dtype size changed"), 1)]
)
def test_a_failed_import(module, monkeypatch, caplog, error, notices):
    def refuse(name):
        raise error

    monkeypatch.setattr(cholmod, "importlib", types.SimpleNamespace(import_module=refuse))
    assert_works()
    assert len(caplog.records) == notices
