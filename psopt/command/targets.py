"""What the command can solve: a built-in model, a data file, or a Python file."""

import importlib
import inspect
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psopt_problems
from psopt import formats
from psopt.errors import InputError
from psopt.formats.text import read_text
from psopt.modeling.problem import Problem
from psopt.names import unknown


@dataclass(frozen=True)
class Target:
    name: str
    builder: Callable[..., Any]
    offered: Callable[[], dict[str, Any]]
    """The settings on offer, with their defaults."""
    together: Callable[..., Any] | None = None
    """Gives the arguments of `solve_together`, for a model of many cases."""

    def build(self, settings: dict[str, Any]) -> Problem:
        if self.builder is self.together:
            raise InputError(f"{self.name} defines only `together`, and no single problem.")
        problem = self.builder(**settings)
        if not isinstance(problem, Problem):
            raise InputError(f"{self.name} must give a psopt.Problem, not {problem!r:.80}.")
        return problem


def built_in(name: str) -> types.ModuleType:
    return importlib.import_module(f"psopt_problems.{name}")


def find(name: str) -> Target:
    if name in psopt_problems.NAMES:
        return _of_module(name, built_in(name))
    if name.lower().endswith((".py", ".py.gz")):
        return _of_script(Path(name))
    if name.isidentifier() and not Path(name).exists() and not formats.is_problem_file(name):
        raise unknown("model or file", name, list(psopt_problems.NAMES))
    return Target(name, lambda **settings: formats.read(name, **settings), lambda: formats.settings_of(name))


def _of_function(name: str, build: Callable[..., Any]) -> Target:
    parameters = inspect.signature(build).parameters.values()
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    offered = {each.name: None if each.default is each.empty else each.default for each in named}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)

    def checked(**settings: Any) -> Any:
        for setting in settings:
            if setting not in offered and not takes_any:
                raise unknown(f"setting of {name},", setting, list(offered))
        for each in named:
            if each.default is each.empty and each.name not in settings:
                raise InputError(f"{name} needs --set {each.name}=VALUE.")
        return build(**settings)

    return Target(name, checked, lambda: offered)


def _of_script(path: Path) -> Target:
    """Run the file as a module, beside its siblings, as `python FILE` would but not as `__main__`."""
    try:
        code = compile(read_text(path), str(path), "exec")
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.") from None
    module = sys.modules["psopt_model"] = types.ModuleType("psopt_model")
    module.__file__ = str(path)
    sys.path.insert(0, str(path.resolve().parent))
    exec(code, module.__dict__)
    return _of_module(str(path), module)


def _of_module(name: str, module: types.ModuleType) -> Target:
    cases = _of_function(name, module.together) if callable(getattr(module, "together", None)) else None
    if callable(getattr(module, "build", None)):
        target = _of_function(name, module.build)
    elif cases:
        target = cases
    elif hasattr(module, "problem"):
        target = _of_function(name, lambda: module.problem)
    else:
        raise InputError(f"{name} must define `problem`, or a function `build(**settings)` that returns one.")
    return replace(target, together=cases.builder) if cases else target
