"""pandas objects are data, by position."""

import numpy as np
import pytest

import psopt

pd = pytest.importorskip("pandas")

SIZE = 1500
RANDOM = np.random.default_rng(0)
SERIES = pd.Series(RANDOM.uniform(1, 2, SIZE), index=RANDOM.permutation(SIZE))
FRAME = pd.DataFrame(RANDOM.normal(size=(3, SIZE)), index=list("abc"))
MIXED = pd.DataFrame({"price": SERIES.astype("Float64"), "is_dear": SERIES > 1.5, "count": np.arange(SIZE)})

USES = {
    "operators": lambda x, data: data(SERIES) * x**2 - x / data(SERIES) + data(SERIES) ** x,
    "comparison": lambda x, data: np.where(data(SERIES) <= x, x, data(SERIES)),
    "ufunc": lambda x, data: np.maximum(data(SERIES), x),
    "frame on the left": lambda x, data: data(FRAME) @ x**2 + data(FRAME).dot(x) + np.dot(data(FRAME), x),
    "frame on the right": lambda x, data: x @ data(FRAME.T),
    "series product": lambda x, data: data(SERIES) @ x,
    "broadcast": lambda x, data: data(FRAME) * x,
    "mixed columns": lambda x, data: data(MIXED) @ x[:3],
    "index": lambda x, data: x[data(MIXED["count"][:5])] * data(SERIES.index[:5]),
    "table": lambda x, data: np.interp(x, data(SERIES.sort_values()), data(SERIES)),
    "einsum": lambda x, data: np.einsum("ij,j", data(FRAME), x),
    "element": lambda x, data: psopt.element(lambda a, weight: weight * a**2)(x, data(SERIES)),
}


@pytest.mark.parametrize("name", USES)
def test_they_give_what_their_arrays_give(name):
    point, problem = RANDOM.uniform(1, 2, SIZE), psopt.Problem()
    terms = USES[name](problem.variables("x", SIZE), lambda each: each)
    assert isinstance(terms, psopt.Terms)
    expected = USES[name](point, lambda each: each.to_numpy(float if each is MIXED else None))
    np.testing.assert_allclose(problem.evaluate(terms, point), expected, atol=1e-9)


def test_products_without_terms_are_still_aligned_by_pandas():
    psopt.Problem().variables("x")
    assert pd.Series([1, 2], ["a", "b"]) @ pd.Series([10, 1], ["b", "a"]) == 21


def test_a_missing_value_is_named():
    problem = psopt.Problem()
    with pytest.raises(psopt.InputError, match=r"entry \[1\] of the data is NaN"):
        problem.minimize((pd.Series([1, None], dtype="Int64") * problem.variables("x", 2)).sum())
