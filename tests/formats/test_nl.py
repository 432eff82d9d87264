import math
import operator
import random

import numpy as np
import pytest
from checks import assert_derivatives
from format_samples import SAMPLES, binary_nl, content_of, edited, nl_objective, sample, written

import psopt
from psopt.formats.nl import small

INF = np.inf


@pytest.fixture(params=["compiled", "plain"])
def loops(request, monkeypatch):
    """A small file is read in plain Python, and all others by the same loops compiled."""
    if request.param == "compiled":
        monkeypatch.setattr(small, "MOST_BYTES", 0)


def model_of(folder, text):
    return psopt.read(written(folder, "a.nl", text)).compile()


@pytest.mark.parametrize("c", [-0.6, 0.9])
def test_sample_equals_its_formulas(loops, c):
    model, a, b = psopt.read(SAMPLES / "sample.nl").compile(), 0.3, -1.1
    defined = 2 * c + a * b
    assert model.objective([a, b, c]) == pytest.approx(-((defined - 1.5) ** 2) - c**4 / 10 + a / 8 - 1.25 * c)
    rows = [a**2 + b**2 + math.sin(defined), (math.exp(c) if c > 0 else c + 1) + a - b / 2]
    assert model.constraints([a, b, c]) == pytest.approx(rows)
    assert (model.sense, model.start.tolist()) == (-1, [0.5, 0, -0.25])
    assert (model.lower.tolist(), model.upper.tolist()) == ([-3, -2, -INF], [INF, 2, INF])
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-1, 2 + 2**-51], [4, 2 + 2**-51])
    assert_derivatives(model, np.array([a, b, c]))


@pytest.mark.parametrize("order", "<>")
def test_binary_equals_text(tmp_path, order):
    assert content_of(written(tmp_path, "a.nl", binary_nl(sample("sample.nl"), order))) == content_of(
        SAMPLES / "sample.nl"
    )


def test_complementarity_in_binary(tmp_path):
    text = edited("sample.nl", "4 2.0000000000000004", "5 3 2")
    assert content_of(written(tmp_path, "a.nl", binary_nl(text))) == content_of(written(tmp_path, "b.nl", text))


def test_name_files(tmp_path):
    written(tmp_path, "a.col", "a\r\nb['New York']\r\nc\r\n")
    written(tmp_path, "a.row", "disc\ntie\nprofit\n")
    model = model_of(tmp_path, sample("sample.nl"))
    assert (model.variable_name(1), model.row_name(1)) == ("b['New York']", "tie")
    with pytest.raises(psopt.InputError, match=r"line 7: integer variables .* there are 1 \(c\)"):
        model_of(tmp_path, edited("sample.nl", " 0 0 0 0 0\t", " 0 0 1 0 0\t"))
    assert model_of(tmp_path, edited("sample.nl", "4 2.0000000000000004", "5 1 1")).row_name(4) == "tie (lower side)"
    written(tmp_path, "a.col", "stale\n")
    with pytest.warns(UserWarning, match="1 names do not fit"):
        assert model_of(tmp_path, sample("sample.nl")).variable_name(1) == "x[1]"


UNARY = {13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10"}
UNARY |= {43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 53: "acos"}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        *[(f"o{code} v0", getattr(math, name)(0.5)) for code, name in UNARY.items()],
        *[("o52 v1", math.acosh(2)), ("o48 v0 v2", math.atan2(0.5, -3.25)), ("o4 v2 v1", -1.25), ("o55 v2 v1", -1)],
        *[("o6 v1 v0", 1.5), ("o6 v0 v1", 0), ("o11 3 v0 v1 v2", -3.25), ("o12 2 v0 l7", 7), ("o54 0", 0)],
        *[("o76 v1 s3", 8), ("o77 v2", 3.25**2), ("o78 n3 v1", 9), ("o5 v1 v0", 2**0.5), ("o2 n2 o0 n1 n2", 6)],
        *[("o79 v0", 1 / (1 + math.exp(-0.5))), ("o79 v2", 1 / (1 + math.exp(3.25))), ("o79 o2 n-1000 v1", 0)],
        *[("o80 v2 n2", -(3.25**2)), ("o80 v0 v1", 0.25), ("o80 n-4 n0.5", -2), ("o79 n0", 0.5)],
        *[("o57 v2 n1", -3.3), ("o58 v2 n1", -3.2), ("o2 v1 o22 v0 v1", 2), ("o35 v0 v1 v2", 2), ("o44 o54 0", 1)],
        *[("o35 o21 o23 v0 v1 o34 o24 v0 v1 n4 n5", 4), ("o35 o20 o28 v0 v1 o30 v1 n2 n4 n5", 5), ("o35 n0 v0 v1", 2)],
        *[("o70 2 o22 v0 v1 o22 v1 v2", 0), ("o71 2 o22 v0 v1 o22 v1 v2", 1), ("o73 o22 v1 v0 o22 v1 v2", 1)],
        *[
            ("o72 o22 v1 v0 n0 n1", 1),
            ("o0 o5 v2 n2 o5 v2 n3", 3.25**2 - 3.25**3),
            ("o1 o5 v1 n0.3 o5 v1 n0.7", 2**0.3 - 2**0.7),
        ],
    ],
)
def test_operators(loops, tmp_path, expression, expected):
    assert model_of(tmp_path, nl_objective(expression)).objective([0.5, 2, -3.25]) == pytest.approx(expected)


def test_the_logistic_and_the_signed_power_have_their_slopes_at_0(tmp_path):
    model = model_of(tmp_path, nl_objective("o54 3 o79 v0 o80 v1 n1 o80 v2 n2"))
    assert model.gradient([0, 0, 0]) == pytest.approx([0.25, 1, 0])
    assert_derivatives(model, np.array([-0.7, 0.4, -1.3]))


def random_expression(draw, values, depth):
    """Its nodes and its value."""
    if depth == 0 or draw.random() < 0.1:
        k = draw.randrange(len(values) + 2)
        return (f"v{k}", values[k]) if k < len(values) else (f"n{(number := draw.uniform(-1, 1))!r}", number)
    width = draw.randrange(3, 8)
    head, count, function = draw.choice(
        [
            *[("o0", 2, operator.add), ("o1", 2, operator.sub), ("o2", 2, operator.mul), ("o16", 1, operator.neg)],
            *[("o41", 1, math.sin), ("o37", 1, math.tanh), (f"o54 {width}", width, lambda *terms: sum(terms))],
        ]
    )
    texts, operands = zip(*(random_expression(draw, values, depth - 1) for _ in range(count)), strict=True)
    return " ".join([head, *texts]), function(*operands)


@pytest.mark.parametrize("seed", range(25))
def test_random_expressions_with_defined_variables(loops, tmp_path, seed):
    draw = random.Random(seed)
    values, defined = [draw.uniform(-1, 1) for _ in range(5)], []
    for _ in range(4):
        text, value = random_expression(draw, values, 2)
        defined.append(text)
        values.append(value)
    text, value = random_expression(draw, values, 5)
    model = model_of(tmp_path, nl_objective(text, 5, defined))
    assert model.objective(values[:5]) == pytest.approx(value)
    assert_derivatives(model, np.array(values[:5]), tolerance=1e-5)


def test_numbers_are_rounded_correctly(tmp_path):
    draw = random.Random(0)
    texts = [format(draw.uniform(-1, 1) * 10 ** draw.randint(-8, 8), f".{draw.randint(1, 18)}g") for _ in range(3000)]
    starts = "x3000\n" + "".join(f"{k} {text}\n" for k, text in enumerate(texts))
    assert model_of(tmp_path, nl_objective("n0", 3000) + starts).start.tolist() == list(map(float, texts))


def test_the_square_of_a_long_sum_stays_a_group(tmp_path):
    n = 2000
    model = model_of(tmp_path, nl_objective(f"o5 o54 {n} " + " ".join(f"o41 v{k}" for k in range(n)) + " n2", n))
    assert model.curvature(np.ones(n), np.zeros(0)).triangle.values.size <= n
    assert model.hessian_product(np.zeros(n), [], np.ones(n)) == pytest.approx(np.full(n, 2.0 * n))


@pytest.mark.parametrize("left", [True, False])
def test_a_sum_nested_100_000_deep(tmp_path, left):
    terms = [f"o5 v{k % 3} n2" for k in range(100_002)]
    text = "o0 " * 100_001 + " ".join(terms) if left else "o0 " + " o0 ".join(terms[:-1]) + " " + terms[-1]
    assert model_of(tmp_path, nl_objective(text)).objective([1, 2, 3]) == 14 * 33_334
    assert model_of(tmp_path, nl_objective("o39 " + text)).objective([1, 2, 3]) == math.sqrt(14 * 33_334)


def test_deep_functions_and_chains_of_defined_variables(tmp_path):
    value = 1.0
    for _ in range(2000):
        value = math.sin(value)
    assert model_of(tmp_path, nl_objective("o41 " * 2000 + "v0", 1)).objective([1]) == pytest.approx(value)
    doubling = [f"o0 v{k} v{k}" for k in range(200)]
    assert model_of(tmp_path, nl_objective("v200", 1, doubling)).objective([1]) == 2.0**200


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("o41", "f0 1", "line 30: this calls a function that no segment F declares"),
        ("o41\nv3", "o41\nh3:a #", "line 30: a string can only be the argument of an imported function"),
        ("o41\nv3", "o41\nh9999:a", "line 31: an expression should go on here"),
        ("4 2.0000000000000004", "5 1 4", "line 62: an index, a count or a type is out of range"),
        ("priority\n", "priority\n7", "line 15: this index of the suffix 'priority' is out of range"),
        ("S1 1 priority", "S0 1 sosno", "line 14: special ordered sets"),
        ("o41", "o59", r"line 30: the operator o59 \(count\) is not supported"),
        ("o41\nv3", "o41\nv4", "line 31: an index, a count or a type is out of range in 'v4'"),
        ("v0\nv1\nC0", "v0\nv3\nC0", "line 20: 'v3' uses a defined variable before its definition"),
        ("o54\n3", "o54\n4", "line 32: an expression should go on here, but 'C1'"),
        ("o54\n3", "o54\n2", "line 30: a segment should begin here, but 'o41'"),
        ("C1", "C0", "line 32: the segment 'C0' appears twice"),
        ("n1.5", "n1,5", "line 48: '1,5' is not a number"),
        ("n1e1", "n0", "line 51: this term has a coefficient that is infinite"),
        ("0 -2 2", "0 2 -2", r"line 65: no value of 'x\[1\]' lies between"),
        ("0 -2 2", "0 -2", "line 65: a field is missing"),
        ("0 -2 2", "1 -2 2", "line 65: there is one field too many"),
        (" 3 2 1 1 1", " 3000000000 2 1 1 1", "line 2: the header announces more than the file can hold"),
        ("G0 3\n0 0.125\n1 0\n2 -1.25\n", "", "line 77: the file ends without the 3 G entries"),
    ],
)
def test_faults_have_their_line_and_cause(loops, tmp_path, old, new, message):
    with pytest.raises(psopt.InputError, match=message):
        model_of(tmp_path, edited("sample.nl", old, new))


def test_a_chain_of_defined_variables_has_no_dense_hessian(tmp_path):
    """Each link is half the sine of the last, plus a variable of its own."""
    n = 1200
    links = ["v0", *(f"o0 v{k} o2 n0.5 o41 v{n + k - 1}" for k in range(1, n))]
    model = model_of(tmp_path, nl_objective(f"o77 o0 v{2 * n - 1} n-1", n, links))
    form, x, _ = model.sparse_form(model.start, None)
    assert form.hessian(x + 0.1, np.ones(form.m)).nnz < 50 * n
    assert psopt.solve(model).objective == pytest.approx(0, abs=1e-12)
