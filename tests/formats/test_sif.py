import math

import numpy as np
import pytest
from checks import assert_derivatives
from format_samples import SAMPLES, cards, edited, sample, written

import psopt
from psopt.formats import is_problem_file, settings_of

INF = np.inf


def model_of(folder, text, **settings):
    return psopt.read(written(folder, "a.sif", cards(text)), **settings).compile()


def formula(folder, expression, temporaries="", statements=""):
    """The function of V that an element type defines."""
    parts = [expression[k : k + 40] for k in range(0, len(expression), 40)]
    text = "NAME\nVARIABLES\n||X\nGROUPS\n|N|OBJ\nELEMENT TYPE\n|EV|T|V\nELEMENT USES\n|T|E|T\n|V|E|V||X\n"
    text += f"GROUP USES\n|E|OBJ|E\nENDATA\nELEMENTS\nTEMPORARIES\n{temporaries}\nINDIVIDUALS\n|T|T\n{statements}\n"
    return model_of(folder, text + "|F|||" + "\n|F+|||".join(parts) + "\nENDATA").objective


@pytest.mark.parametrize(("size", "weight"), [(3, 2.5), (12, -1.0)])
@pytest.mark.parametrize("y", [-0.7, 1.9])
def test_sample_equals_its_formulas(size, weight, y):
    model = psopt.read(SAMPLES / "sample.sif", N=size, WEIGHT=weight).compile()
    x = np.cos(np.arange(size))
    fits = x[1:] - x[:-1] ** 2 - 0.25 * (np.arange(size - 1) == 0)
    wave = math.sin(weight * (x[0] - y)) if x[0] > y else weight * (x[0] - y)
    assert model.objective([*x, y]) == pytest.approx(2 * fits @ fits - y + 2 * y**2 + 0.5 * x[0] * y)
    assert model.constraints([*x, y]) == pytest.approx([x @ x - 4, x[0] + 2 * y, weight * x[-1] + wave / 4 - 1])
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-INF, 0, 0], [0, 3, 0])
    assert (model.lower.tolist(), model.upper.tolist()) == ([-2] * size + [-INF], [1.5] + [INF] * size)
    assert model.start.tolist() == [0.5] * size + [-0.25]
    assert [model.variable_name(size - 1), model.variable_name(size), model.row_name(1)] == [f"X{size}", "Y", "BAND"]
    assert_derivatives(model, np.append(x, y))


def test_settings():
    assert settings_of(SAMPLES / "sample.sif") == {"N": 3, "WEIGHT": 2.5}
    assert settings_of(SAMPLES / "sample.nl") == {}
    assert psopt.read(SAMPLES / "sample.sif", N=1e4).n == 10_001
    with pytest.raises(psopt.InputError, match=r"Unknown setting 'M'.*N, WEIGHT"):
        psopt.read(SAMPLES / "sample.sif", M=3)
    with pytest.raises(psopt.InputError, match="Unknown setting 'N'"):
        psopt.read(SAMPLES / "sample.qps", N=3)
    for value in (2.5, "many", math.nan, True):
        with pytest.raises(psopt.InputError, match="N must be a whole number"):
            psopt.read(SAMPLES / "sample.sif", N=value)


def test_bare_names(tmp_path, monkeypatch):
    written(tmp_path, "MINE.SIF", sample("sample.sif"))
    monkeypatch.delenv("MASTSIF", raising=False)
    with pytest.raises(psopt.InputError, match="set MASTSIF"):
        psopt.read("MINE")
    monkeypatch.setenv("MASTSIF", str(tmp_path))
    assert [psopt.read(name).name for name in ("MINE", "mine", "MINE.SIF")] == ["SAMPLE"] * 3
    assert [is_problem_file(name) for name in ("MINE", "OTHER", "a.MPS.gz", "a.py")] == [True, False, True, False]
    with pytest.raises(psopt.InputError, match="no such SIF file in MASTSIF"):
        psopt.read("OTHER")


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        *[("IA|K|I|2", -5), ("IS|K|I|2", 9), ("IM|K|I|2", -14), ("ID|K|I|15", -2), ("I=|K|I", -7), ("IR|K|S", -1)],
        *[("I+|K|I||J", -5), ("I-|K|I||J", -9), ("I*|K|I||J", -14), ("I/|K|I||J", -3), ("RI|K|I", -7)],
        *[("RA|K|R|2", 2.5), ("RS|K|R|2", 1.5), ("RM|K|R|- 3.0", -1.5), ("RD|K|R|2", 4), ("RE|K||1.5+2", 150)],
        *[("R+|K|R||S", -1.25), ("R-|K|R||S", 2.25), ("R*|K|R||S", -0.875), ("R/|K|S||R", -3.5), ("R=|K|C-7,2", 8)],
        *[("A*|K|C(I,J)||R", 4), ("A(|K|SQRT||C(I,,J)", 8**0.5), ("RF|K|ABS|-2", 2), ("R(|K|EXP||R", math.exp(0.5))],
        *[(f"RF|K|{name}|0.5", getattr(math, name.lower())(0.5)) for name in ("LOG", "LOG10", "SIN", "COS", "TAN")],
        *[(f"RF|K|ARC{name}|0.5", getattr(math, f"a{name.lower()}")(0.5)) for name in ("SIN", "COS", "TAN")],
        *[(f"RF|K|HYP{name}|0.5", getattr(math, f"{name.lower()}h")(0.5)) for name in ("SIN", "COS", "TAN")],
    ],
)
def test_parameter_cards(tmp_path, card, expected):
    given = "|IE|I||-7\n|IE|J||2\n|RE|R||0.5\n|RE|S||-1.75\n|AE|C(I,J)||8"
    convert = "|RI|K|K" if card[0] == "I" else ""
    model = model_of(tmp_path, f"NAME\n{given}\n|{card}\n{convert}\nVARIABLES\n||X\nSTART POINT\n|Z|S|X||K\nENDATA")
    assert model.start[0] == pytest.approx(expected)


def test_loops_with_steps_and_empty_ranges(tmp_path):
    model = model_of(
        tmp_path,
        """NAME\n|IE|1||1\n|IE|3||3\n|IE|-2||-2
        VARIABLES
        |DO|I|3||-2
        |DI|I|-2
        |DO|J|1||I
        |X|X(I,J)
        |OD|J
        |X|Y(I)
        |OD|I
        ||X1,1
        ENDATA""",
    )
    assert [model.variable_name(k) for k in range(model.n)] == ["X3,1", "X3,2", "X3,3", "Y3", "X1,1", "Y1", "Y-1"]


def test_combined_groups_repeated_entries_and_the_first_vector(tmp_path):
    model = model_of(
        tmp_path,
        """NAME\nVARIABLES\n||X\n||Y\nGROUPS
        |E|A|X|1|X|2
        |L|B|Y|1
        |DG|C|A|2|B|-1
        |DE|D|C|10|A|1
        RHS
        ||FIRST|'DEFAULT'|1
        ||SECOND|A|5
        BOUNDS
        |MI|B|X
        |UP|B|Y|1.0D+20
        ENDATA""",
    )
    assert model.jacobian([0, 0]).toarray().tolist() == [[3, 0], [0, 1], [6, -1], [63, -10]]
    assert model.constraints([0, 0]).tolist() == [-1] * 4
    assert (model.lower.tolist(), model.upper.tolist()) == ([-INF, 0], [0, INF])


def test_free_form(tmp_path):
    text = """NAME          FREE
FREE FORMAT
GROUPS;N OBJ;E ROW $ a comment; not a card
VARIABLES;_X ROW 2.0;_Y
BOUNDS;LO B X -1.0
FIXED FORMAT
 UP B         X         3.0
FREE FORMAT
ELEMENT TYPE;EV PRODUCT A_B
ELEMENT USES;T E PRODUCT;V E A_X;V E B_Y
GROUP USES;E OBJ E 3.0
ENDATA
ELEMENTS      FREE
FREE FORMAT
INDIVIDUALS;T PRODUCT;F__A*B;F+__+1.0
ENDATA"""
    model = psopt.read(written(tmp_path, "a.sif", text)).compile()
    assert (model.objective([2, 5]), model.constraints([2, 5])[0], model.lower[0], model.upper[0]) == (33, 4, -1, 3)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        *[("-V**2", -2.25), ("2**3**2*V", 768), ("V-1-1", -0.5), ("V/2/3", 0.25), ("1/2*V+7/2", 3), ("V*2**(-1)", 0)],
        *[("(-V)**3", -3.375), ("1.D1*v + .5e0", 15.5), ("V**-2*9", 4), ("3.0", 3), ("MAX(V,1.0,2.0*V)", 3)],
        *[("DMIN1(V,1.0D0)", 1), ("SIGN(V,-0.5)", -1.5), ("MOD(V,1.0)", 0.5), ("DIM(V,1.0)", 0.5), ("NINT(-V)", -2)],
        *[("INT(V)/2", 0), ("DBLE(3)/2", 1.5), ("ATAN2(V,-1.0)", math.atan2(1.5, -1)), ("ALOG10(V)", math.log10(1.5))],
        *[("DACOS(V-1.0)", math.acos(0.5)), ("DSINH(V)", math.sinh(1.5)), ("S Q R T(V)", 1.5**0.5)],
    ],
)
def test_fortran_expressions(tmp_path, expression, expected):
    assert formula(tmp_path, expression)([1.5]) == pytest.approx(expected)


def test_integer_and_logical_temporaries(tmp_path):
    statements = """|A|K||2.9
        |A|IN||V.GE.1.AND..NOT.2.LT.V.OR.V.EQ.5.
        |A|R||0.0
        |I|IN|R|V**K
        |A|SAME||IN .EQV. .FALSE.
        |I|SAME|R|R - 1.0"""
    function = formula(tmp_path, "R", "|I|K\n|L|IN\n|L|SAME\n|R|R", statements)
    assert [function([v]) for v in (0.5, 1.5, 3, 5)] == [-1, 2.25, -1, 25]


def test_deep_brackets_need_no_recursion(tmp_path):
    assert formula(tmp_path, "(V+" * 3000 + "V" + ")" * 3000)([2.0]) == 6002


def test_external_fortran_is_refused_by_name(tmp_path):
    with pytest.raises(psopt.InputError, match=r"line \d+.*external Fortran function MYSUB"):
        formula(tmp_path, "Y(1)", "|F|MYSUB\n|R|D", "|A|D||MYSUB( V, Y )")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    Y\n", "    Y         'INTEGER'\n", r"line 11: 1 integer variable.*'Y'.*continuous"),
        ("X1        1.5", "X1", "line 29: a number is missing"),
        ("X(I+1)    1.0", "X(I+1)   -1.0", r"line 15: -1\.0 does not lie in columns 25 to 36"),
        ("X1        1.5", "X1        1.5000000E+03", r"line 29: 1\.5000000E\+03 does not lie"),
    ],
)
def test_warnings(tmp_path, old, new, message):
    with pytest.warns(UserWarning, match=message):
        psopt.read(written(tmp_path, "a.sif", edited("sample.sif", old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RANGES", "RANGERS", "line 25: 'RANGERS' is not a section"),
        ("BALL      4.0", "BOWL      4.0", "line 23: the group 'BOWL' has not been declared"),
        ("BALL      4.0", "BALL      4.O", r"line 23: '4\.O' is not a number"),
        ("BALL      4.0    ", "BALL      4.0D999", "line 23: the value for 'BALL' is not a finite number"),
        ("X1        1.5", "X1        -3.", "line 29: no value of 'X1' lies between its bounds -2 and -3"),
        ("N-1       N ", "N-1       M ", "line 6: the parameter 'M' has no value"),
        (" ND\n    Y", "    Y", "line 8: the loop over 'I' is not ended"),
        (" OD I\n", " OD I\n OD I\n", "line 18: OD ends a loop, but none is open"),
        ("'SCALE'   0.5", "'SCALE'   0.0", "line 16: the scale of 'FIT1' is zero"),
        (" T  W         WAVE", " T  W         WAIVE", "line 46: the type 'WAIVE' has not been declared"),
        (" V  W         B ", " V  W         C ", "line 48: the type of 'W' has no variable 'C'"),
        (" ZP W ", "*ZP W ", "line 46: the element 'W' is not given its parameter 'P'"),
        (" L  BALL", " Q  BALL", "line 19: a card with the code 'Q' cannot stand under GROUPS"),
        ("SIN( P * U )", "SIN( P * U", "line 82: a bracket is not closed"),
        ("SIN( P * U )", "SINE( P * U )", "line 82: 'SINE' is not an intrinsic function"),
        ("SIN( P * U )", "SIN( Q * U )", "line 82: 'Q' has no value"),
        ("V * V", "__import__('os')", "line 76: unexpected '_'"),
        ("V * V", "V * SQRT(-1.0)", "line 76: a constant in the expression is undefined"),
        ("ENDATA\nELEMENTS", "ELEMENTS", "line 65: ELEMENTS is out of place"),
        (" T  POWER\n F ", " T  OTHER\n F ", "line 51: the GROUPS part does not define the type 'POWER'"),
    ],
)
def test_faults_have_their_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(psopt.InputError, match=rf"a\.sif, {message}"):
        psopt.read(written(tmp_path, "a.sif", edited("sample.sif", old, new)))


def test_cards_that_cutest_takes_though_the_specification_does_not(tmp_path):
    text = cards("""
        NAME          LOOSE
        |R|UNUSED
        |IE|1||1
        VARIABLES
        |XN|X(1)
        ||Y
        GROUPS
        |N|G|X1|3.0
        QMATRIX
        ||X1|Y|5.0
        GROUP TYPE
        |GV|SQUARE|T
        GROUP USES
        ||'DEFAULT'|SQUARE
        ENDATA
        GROUPS        LOOSE
        INDIVIDUALS
        |T|SQUARE
        |F|||T * T
        ENDATA
    """)
    with pytest.warns(UserWarning) as caught:
        model = psopt.read(written(tmp_path, "a.sif", text)).compile()
    assert [str(each.message).split("line ")[1][:1] for each in caught] == ["2", "5"]
    assert model.objective([2, 7]) == 6**2 + 5 * 2 * 7
