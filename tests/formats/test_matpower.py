import numpy as np
import pytest
from format_samples import SAMPLES, content_of, edited, sample, written

import psopt
from psopt_problems.matpower import read_case


def test_sample():
    case = read_case(SAMPLES / "sample.m")
    assert case.base_power == 100
    assert [table.shape for table in (case.bus, case.generator, case.branch, case.cost)] == [
        (3, 13),
        (2, 10),
        (3, 13),
        (2, 7),
    ]
    assert (case.bus[:, 2].tolist(), case.branch[2, :3].tolist()) == ([0, 40.5, 90], [7, 1, 0.01])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("80\t-80", "80, ... more follows\n -80"),
        ("150\t0;\n", "150\t0\n"),
        ("1e-2", "1D-2"),
        ("mpc.gen =", "%{\nmpc.baseMVA = 1;\n%}\nmpc.gen ="),
        ("function mpc = sample\n", ""),
        ("40.5", "81/sqrt(4)"),
        ("100.0", "-2^2 + 26 * 2^2 * 2^-1 / .5"),
        (
            "mpc.gen =",
            "mpc.bus(:, [3, 4]) = [mpc.bus(:, 3) -mpc.bus(:, 4)];\nmpc.bus(:, 4) = 0 - mpc.bus(:, 4);\nmpc.gen =",
        ),
        ("mpc.gen =", "fixed = 0;\nif fixed\n if nonsense\n else\n end\n mpc.baseMVA = 1;\nend\nmpc.gen ="),
        ("mpc.gen =", "mpc.baseMVA = 1;\nif 1 > 2\nelse\n mpc.baseMVA = 100;\nend\nmpc.gen ="),
        ("15\t0;\n];", "15\t0]\nmpc.dcline = [];\nend"),
    ],
)
def test_other_spellings_give_the_same_case(tmp_path, old, new):
    assert content_of(written(tmp_path, "a.m", edited("sample.m", old, new))) == content_of(SAMPLES / "sample.m")


def test_a_case_that_converts_its_units(tmp_path):
    conversion = """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        define_constants;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
        k = find(mpc.gen(:, PMIN) > 0 & ~isinf(mpc.gen(:, QMAX)));
        mpc.gen(k, PMAX) = mpc.gen(k, PMIN);
        mpc.branch(mpc.branch(:, F_BUS) == 7, ANGMAX) = 20;
    """
    case = read_case(written(tmp_path, "a.m", sample("sample.m") + conversion))
    assert case.branch[0, 2:4] == pytest.approx([0.01 / 529, 0.1 / 529])
    assert case.bus[:, 3] == pytest.approx([0, 30.375, 67.5])
    assert (case.generator[:, 8].tolist(), case.branch[:, 12].tolist()) == ([150, 10], [30, 30, 20])


def test_infinite_limits(tmp_path):
    case = read_case(written(tmp_path, "a.m", edited("sample.m", "80\t-80", "Inf\t-Inf")))
    assert case.generator[0, 3:5].tolist() == [np.inf, -np.inf]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gen =", "mpc.bus(:, 3) = mpc.bus(:, 14);\nmpc.gen =", "line 10: .* subscript is out of range"),
        ("mpc.gen =", "mpc.bus = mpc.bus * mpc.bus;\nmpc.gen =", "line 10: .* sizes that do not fit"),
        ("mpc.gen =", "mpc.bus(:, 3) = [1 2];\nmpc.gen =", "line 10: .* two sides differ"),
        ("mpc.gen =", "mpc.bus(3, 1) = 2;\nmpc.gen =", "line 8: mpc.bus: bus 2 is listed twice"),
        ("mpc.gen =", "a = sqrt(-1);\nmpc.gen =", "line 10: .* undefined"),
        ("mpc.gen =", "a = " + "(" * 999 + ";\nmpc.gen =", "line 10: .* nested too deeply"),
        ("mpc.gen =", "for k = 1:3\nend\nmpc.gen =", "line 10: .* only plain conditions"),
        ("mpc.gen =", "if 1\nmpc.gen =", "ends within an if"),
        ("mpc.gen =", "mpc = scale_load(2, mpc);\nmpc.gen =", "line 10: .* replaces the whole case"),
        ("mpc.gen =", "mpc.A = 2 * [1 1];\nmpc.gen =", "line 10: mpc.A adds extra constraints"),
        ("60\t10;", "0\t-10;", "line 12: mpc.gen: a dispatchable load needs a Qmin or a Qmax of 0"),
        ("mpc.gen =", "system('ls');\nmpc.gen =", "line 10: .* Case files are not run"),
        ("0.9;\n];", "0.9;\n] * 2;", "line 5: .* Case files are not run"),
        ("0.9;\n];", "0.9;\n", "line 5: .* no closing bracket"),
        ("40.5", "81/a", "line 7: mpc.bus: '81/a' is not a number"),
        ("40.5", "NaN", "line 7: mpc.bus: 'NaN' is not a number"),
        ("40.5", "40,5", "line 7: mpc.bus: this row has 14 entries, but the first has 13"),
        ("\t7\t1\t90", "\t2\t1\t90", "line 8: mpc.bus: bus 2 is listed twice"),
        ("\t2\t7\t0.02", "\t2\t8\t0.02", "line 16: mpc.branch: there is no bus 8"),
        ("3\t0.05", "4\t0.05", "line 26: mpc.gencost: the row does not hold the 4 terms"),
        ("'2'", "'1'", "line 3: version '1'"),
        ("mpc.gen =", "mpc.busdc = [1 2 1];\nmpc.gen =", "line 10: mpc.busdc adds a DC network"),
        ("mpc.gencost", "mpc.other", "line 27: the file ends without mpc.gencost"),
    ],
)
def test_faults_have_their_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(psopt.InputError, match=message):
        read_case(written(tmp_path, "a.m", edited("sample.m", old, new)))
