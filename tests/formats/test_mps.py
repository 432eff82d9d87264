import re

import numpy as np
import pytest
from format_samples import SAMPLES, content_of, edited, sample, written

import psopt

INF = np.inf


def model_of(folder, text):
    return psopt.read(written(folder, "a.mps", text)).compile()


def small(bounds="", head="", tail=""):
    return f"NAME\n{head}ROWS\n N f\n L r\nCOLUMNS\n x f 1 r 1\n y f 2\nBOUNDS\n{bounds}\n{tail}ENDATA\n"


def test_sample_equals_its_matrices():
    model, x = psopt.read(SAMPLES / "sample.qps").compile(), np.array([0.3, -0.4, 5.0])
    hessian = np.array([[2, 0.5, 0], [0.5, 4, 0], [0, 0, 0]])
    assert model.objective(x) == pytest.approx(x @ hessian @ x / 2 + x @ [1, 2, -1] + 10)
    assert model.constraints(x) == pytest.approx([x[0] + x[1] - 4, x[0] - 1, x[2] - x[1] - 7])
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-2.5, 0, -3], [0, INF, 0])
    assert (model.lower.tolist(), model.upper.tolist()) == ([0, -1, -INF], [4, 1, INF])
    assert [model.row_name(k) for k in range(3)] == ["LIMIT", "DEMAND", "BLEND"]
    # With C = 7 + B, the objective is A^2 + A B / 2 + 2 B^2 + A + B + 3, and A + B >= 1.5 holds it.
    assert psopt.solve(model).x == pytest.approx([1.05, 0.45, 7.45], abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(" +", " ", text),
        lambda text: re.sub(" +", "\t", text),
        lambda text: re.sub(r"(?m)^ +", "", text),
        lambda text: text.replace("DEMAND", "A_ROW_WITH_A_VERY_LONG_NAME(1,2)"),
        lambda text: text.replace("DEMAND", "THE 2 "),
        lambda text: re.sub(r"(?<= )(RHS|RNG|BND)", "   ", text),
        lambda text: text.replace("QUADOBJ", "QMATRIX\n    B         A         0.5"),
        lambda text: text.replace("QUADOBJ", "QSECTION      COST"),
        lambda text: text.replace("    B         BLEND", "              BLEND"),
        lambda text: text.replace("    B         BLEND", "              BLEND").replace("DEMAND", "THE 2 "),
        lambda text: re.sub(r"(?s)(?<=BND)(.*)", lambda rest: rest[0].replace("BND", "   "), text, count=1),
        lambda text: text.replace(" G  DEMAND", " G  DEMAND    $in tonnes a day").replace("BLEND", "$MIX "),
        lambda text: text.replace("RHS\n", "    C         $ nothing more\nRHS\n", 1),
        lambda text: text.replace(" E  BLEND", "LAZYCONS\n E  BLEND"),
        lambda text: text.replace("2.5 ", ".25D1").replace(" MI BND       C", " MI BND       C         0"),
    ],
)
def test_other_spellings_give_the_same_problem(tmp_path, change):
    assert content_of(written(tmp_path, "a.mps", change(sample("sample.qps")))) == content_of(SAMPLES / "sample.qps")


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        *[
            ("", (0, INF)),
            (" FX b x 2", (2, 2)),
            (" FR b x", (-INF, INF)),
            (" UP b x 0", (0, 0)),
            (" MI x", (-INF, INF)),
        ],
        *[
            (" UP b x 1\n PL b x", (0, INF)),
            (" LO b x -1e30\n UP b x Inf", (-INF, INF)),
            (" UP x -1\n LO x -2", (-2, -1)),
        ],
    ],
)
def test_bound_types(tmp_path, bounds, expected):
    model = model_of(tmp_path, small(bounds))
    assert (model.lower[0], model.upper[0]) == expected


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (small(" BV b x"), "integer", (0, 1)),
        (small(" LI b x 1\n UI b x 5"), "integer", (1, 5)),
        (
            small().replace(" x f 1 r 1", " m 'MARKER' 'INTORG'\n x f 1\n m 'MARKER' 'INTEND'"),
            "1 integer.*'x'",
            (0, 1),
        ),
        (small(" LO b x 2").replace(" x f 1 r 1", " m MARKER INTORG\n x f 1\n m MARKER INTEND"), "integer", (2, INF)),
        (small(head="*SENSE:Maximize\n"), "line 2: this comment asks to maximize", (0, INF)),
        (small(tail="QUADOBJ\n x y 1\n y x 1\n"), "lists both", (0, INF)),
        (small(" UP b x -1"), "negative upper bound", (-INF, -1)),
        (small(" UP b x 1\n UP c x 2"), "more than one vector", (0, 1)),
    ],
)
def test_warnings(tmp_path, text, message, expected):
    with pytest.warns(UserWarning, match=message):
        model = model_of(tmp_path, text)
    assert (model.lower[0], model.upper[0]) == expected


@pytest.mark.parametrize("head", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n", "OBJSENSE\nMAX\n"])
def test_maximization(tmp_path, head):
    model = model_of(tmp_path, small(head=head))
    assert (model.sense, model.objective([1, 1])) == (-1, 3)


@pytest.mark.parametrize(("kind", "side"), [("L", "inf"), ("L", "1e30"), ("G", "-Infinity"), ("G", "-1e20")])
def test_an_infinite_right_side_is_no_limit(tmp_path, kind, side):
    text = small().replace("BOUNDS", f"RHS\n b r {side}\nBOUNDS")
    model = model_of(tmp_path, text.replace(" L r", f" {kind} r"))
    assert (model.row_lower[0], model.constraints([3, 0])[0], model.row_upper[0]) == (-INF, 3, INF)
    if "i" in side.lower():
        with pytest.raises(psopt.InputError, match="not a finite number"):
            model_of(tmp_path, text.replace(" L r", " E r"))


def test_named_objective_and_quadratic_rows(tmp_path):
    text = small(head="OBJNAME\n f\n", tail="QCMATRIX r\n x x 3\n x y 0.5\n y x 0.5\n").replace(" N f", " N g\n N f")
    model = model_of(tmp_path, text)
    assert (model.objective([2, 5]), model.constraints([2, 5]).tolist()) == (12, [2 + 12 + 10])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" G  DEMAND", " G  LIMIT", "line 6: the row 'LIMIT' is declared twice"),
        ("B         BLEND ", "B         BLAND ", "line 13: the row 'BLAND' has not been declared"),
        ("BLEND     -1.0", "BLEND     -1,0", "line 13: '-1,0' is not a number"),
        ("BLEND     -1.0", "BLEND     nan", "line 13: 'nan' is not a number"),
        ("BLEND     -1.0", "BLEND", "line 13: one or two pairs"),
        (" MI BND       C", " MI BND       D", "line 24: the column 'D' has not been declared"),
        (" MI BND       C", " SC BND       C         4", "line 24: semi-continuous"),
        ("QUADOBJ", "QMATRIX", "line 27: the matrix needs both triangles"),
        ("QUADOBJ", "SOS", "line 25: special ordered sets"),
        ("ENDATA\n", "", "line 28: the file ends before ENDATA"),
    ],
)
def test_faults_have_their_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(psopt.InputError, match=message):
        model_of(tmp_path, edited("sample.qps", old, new))
