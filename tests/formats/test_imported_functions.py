import math
import shutil
import subprocess

import cloudpickle
import numpy as np
import pytest
from checks import assert_derivatives
from format_samples import SAMPLES, binary_nl, nl_objective, written

import psopt


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    path = tmp_path_factory.mktemp("a folder") / "functions.so"
    subprocess.run(["cc", "-shared", "-fPIC", SAMPLES / "functions.c", "-o", path, "-lm"], check=True)
    return path


@pytest.fixture
def library(built, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", f"{built.with_name('missing.so')}\n{built}\n")


def text_of(expression):
    text = nl_objective(expression).replace("O0 0", "F0 1 4 weigh\nF1 0 0 seven\nO0 0")
    return text.replace("f0:", "f0 ").replace("f1:", "f1 ")


SUM = "o54 5 f0:4 h2:ab n2 v0 v1 f0:4 h2:ab n3 v2 o77 v1 f0:4 h1:c n2 v1 v1 f0:4 h1:c n2 n3 v0 o2 f1:0 v2"


@pytest.mark.parametrize("encoded", [str, binary_nl])
def test_values_and_derivatives(library, tmp_path, encoded):
    problem = psopt.read(written(tmp_path, "a.nl", encoded(text_of(SUM))))
    a, b, c = x = np.array([0.7, 1.9, -1.2])
    expected = (20 * a**2 + 40 * c**3 + 10 * b**2) * math.log(b) + 90 * math.log(a) + 7 * c
    for model in (problem.compile(), cloudpickle.loads(cloudpickle.dumps(problem)).compile()):
        assert model.exact_curvature and model.objective(x) == pytest.approx(expected)
        assert_derivatives(model, x)


def test_a_string_may_hold_any_character(library, tmp_path):
    text = text_of("f0:4 h1:? n1 v0 v1").replace("h1:?", "h5:a #\nb")
    assert psopt.read(written(tmp_path, "a.nl", text)).compile().objective([1, math.e, 0]) == pytest.approx(50)


def test_an_error_is_a_point_to_step_back_from(library, tmp_path):
    """The least of 20 b - 10 log(b) is at 1/2, and Newton's step from 50 goes below 0."""
    text = text_of("o1 o2 n20 v1 f0:4 h1:c n1 n1 v1") + "x1\n1 50\n"
    problem = psopt.read(written(tmp_path, "a.nl", text))
    with pytest.warns(UserWarning, match="'weigh' failed at a point: 'no logarithm of -2'"):
        assert math.isnan(problem.compile().objective([0, -2, 0]))
    result = psopt.solve(problem)
    assert result.success and result.x[1] == pytest.approx(0.5)


def test_only_libraries_that_the_environment_names_are_loaded(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("AMPLFUNC", raising=False)
    shutil.copy(built, "amplfunc.dll")
    with pytest.raises(psopt.InputError, match=r"line 12: the imported function 'seven' .* it names none"):
        psopt.read(written(tmp_path, "a.nl", text_of("f1:0")))
    monkeypatch.setenv("AMPLFUNC", "a.nl")
    with pytest.raises(psopt.InputError, match=r"a\.nl cannot be loaded"):
        psopt.read("a.nl")


def test_the_number_of_arguments_is_checked(library, tmp_path):
    with pytest.raises(psopt.InputError, match="'weigh' takes 4 argument"):
        psopt.read(written(tmp_path, "a.nl", text_of("f0:1 v0")))
