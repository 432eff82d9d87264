"""Progress, logging, printing, reports and plots."""

import io
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest

import psopt
from psopt.display import progress
from psopt_problems import chain, portfolio

HOSTILE = '<script>alert("$\\x$")</script>&\x1b[2J'


def shop(name="supply"):
    """By hand: 5 and 3 are made, a unit more of supply earns 2, and one more of the first product earns 1."""
    problem = psopt.Problem(name)
    made = problem.variables("made", 2, lower=0.0, upper=[5, 9], labels=["tables", "chairs"])
    problem.maximize(np.array([3, 2]) @ made * problem.parameters("price", 1.0))
    problem.constrain(name, made.sum() <= 8)
    return problem


class Terminal(io.StringIO):
    def isatty(self):
        return True


def screen(text):
    """The lines that stay on a terminal."""
    lines = []
    for written in text.split("\n"):
        line = ""
        for part in written.split("\r"):
            head, erases, tail = part.partition("\x1b[K")
            line = head + tail if erases else head + line[len(head) :]
        lines.append(line)
    return lines


def shown(monkeypatch, name, stream, verbose):
    """What a solve writes, if its third iteration lasts until the progress line has caught up with it."""
    for constant in ("DELAY", "REDRAW", "REPEAT"):
        monkeypatch.setattr(progress, constant, 0.001)
    monkeypatch.setattr(f"sys.{name}", stream)
    monkeypatch.setenv("TERM", "xterm")

    def linger(iterate):
        for _ in range(5000):
            if iterate.iteration == 2 and "iteration 2" not in stream.getvalue():
                time.sleep(0.002)

    psopt.solve(chain.build(20), verbose=verbose, callback=linger)
    assert "iteration 2" in stream.getvalue()
    assert "psopt-progress" not in [thread.name for thread in threading.enumerate()]
    return stream.getvalue()


def test_on_a_terminal_the_moving_line_leaves_no_trace(monkeypatch):
    text = shown(monkeypatch, "stdout", Terminal(), True)
    assert "[#" in text or "[." in text
    assert not any("%" in line for line in screen(text))
    assert [line.split()[0] for line in screen(text)[:5]] == ["interior-point", "iter", "0", "1", "2"]
    assert screen(shown(monkeypatch, "stderr", Terminal(), "progress")) == [""]


def test_a_pipe_gets_plain_lines(monkeypatch, capsys):
    psopt.solve(chain.build(20), verbose=True)
    for text in (capsys.readouterr().out, shown(monkeypatch, "stderr", io.StringIO(), "progress")):
        assert text.endswith("\n")
        assert text.replace("\n", "").isprintable()
    with pytest.raises(psopt.InputError, match="verbose"):
        psopt.solve(shop(), verbose="loud")


def test_logging_gets_the_table_and_nothing_is_printed(caplog, capsys):
    with caplog.at_level(logging.INFO, "psopt.iterations"):
        result = psopt.solve(shop())
    assert len(caplog.messages) == 2 + len(result.history) + 1
    assert str(result) in caplog.messages[-1]
    assert capsys.readouterr() == ("", "")


def words(text):
    return [line.split() for line in str(text).splitlines()]


def test_problems_and_results_print():
    problem = shop()
    assert str(problem).startswith("supply: 2 variables, 1 rows, maximize")
    assert ["made", "variables", "2", "0", "5", "to", "9", "0"] in words(problem)
    assert words(psopt.solve(problem))[0][:2] == ["status", "optimal"]
    assert "no objective" in str(psopt.Problem())


def test_names_stay_text():
    problem = shop(HOSTILE)
    result = psopt.solve(problem)
    problem[HOSTILE].upper = -1
    failed = psopt.solve(problem)
    with ThreadPoolExecutor(1) as executor:
        many = psopt.solve_many(problem, [{f"{HOSTILE}.upper": np.nan}], executor=executor)
    for each in (problem, result, failed, psopt.report(problem, result), many):
        page = ElementTree.fromstring(f"<body>{each._repr_html_()}</body>")
        assert page.find(".//script") is None
        assert "<script>" in "".join(page.itertext())
        assert "\x1b" not in str(each)


def test_the_report_names_prices():
    lines = words(psopt.report(shop(), psopt.solve(shop(), tol=1e-11)))
    first = lines.index(["Largest", "multipliers"]) + 2
    assert lines[first : first + 2] == [["supply", "row", "<=", "8", "-2"], ["tables", "variable", "<=", "5", "-1"]]
    assert lines[first + 2][0] == "Raising"


def test_the_report_names_the_worst_rows_and_bad_scaling():
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=[1, 2, 3e7])
    gap = problem.variables("gap", lower=0.0, upper=1e-9)
    problem.constrain("near", x[:2] >= [4, 9], labels=["dock", "yard"])
    problem.constrain("tiny", 1e-8 * gap <= 1)
    problem.constrain("root", np.sqrt(-x[0]) <= 1)
    lines = words(psopt.report(problem, count=4))
    assert [line[0] for line in lines[2:5]] == ["root", "yard", "dock"]
    assert lines[3] == ["yard", "2", "9", "inf", "7"]
    assert [(line[0], line[-1]) for line in lines[-5:-1]] == [
        ("root", "here"),
        ("gap", "1e-09"),
        ("tiny", "1e+08"),
        ("x[2]", "1e+07"),
    ]
    assert len(words(psopt.report(problem, count=1))) == 9
    with pytest.raises(psopt.InputError, match="not a result of this problem"):
        psopt.report(problem, psopt.solve(shop()))


@pytest.fixture
def axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_convergence_plot_shows_the_history(axes):
    result = psopt.solve(chain.build(20))
    curves = {line.get_label(): line.get_ydata() for line in psopt.plot_convergence(result, axes).lines}
    assert list(curves["optimality"]) == [record.optimality for record in result.history]


def test_the_sparsity_plot_shows_the_patterns(axes):
    model = chain.build(10).compile()
    marked = (psopt.plot_sparsity(model, axes).images[0].get_array() < 1).any(axis=2)
    x, y = np.random.default_rng(0).uniform(1, 2, (2, model.n))
    hessian, jacobian = model.hessian(x, y[: model.m]).toarray(), model.jacobian(x).toarray()
    np.testing.assert_array_equal(marked, np.block([[hessian, jacobian.T], [jacobian, np.zeros((model.m,) * 2)]]) != 0)
    assert [label.get_text() for label in axes.get_yticklabels()][:3] == ["height", "slope", "rise"]


@pytest.mark.parametrize("problem", [lambda: shop(HOSTILE), lambda: portfolio.build(100), psopt.Problem])
def test_odd_problems_can_be_drawn(axes, problem):
    psopt.plot_sparsity(problem(), axes)
    psopt.plot_convergence(psopt.solve(problem()), axes.figure.add_subplot())
    axes.figure.savefig(image := io.BytesIO(), format="png")
    assert image.getvalue().startswith(b"\x89PNG")
