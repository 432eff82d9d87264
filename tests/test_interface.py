"""Programs are written against these names, so later releases may add to them but never take away.

`interface.txt` has a line for each name, argument, field and flag. After adding one, run this file to list it.
"""

import argparse
import dataclasses
import importlib
import inspect
from pathlib import Path

import psopt
import psopt_problems
from psopt.command.arguments import parser

PINNED = Path(__file__).with_name("interface.txt")

# Classes that users get from calls, and the part of `Model` that is public.
RETURNED = (
    "modeling.blocks.Variables modeling.blocks.Parameters modeling.blocks.Rows result.Record "
    "checking.DerivativeFault sensitivities.derivatives.Sensitivity many.outcomes.Results "
    "together.results.JointResult together.results.SharedIterate"
)
ADAPTERS = ("casadi", "cvxpy", "cyipopt", "pyomo")
MODEL = "n m sense objective gradient constraints jacobian hessian hessian_product"


def arguments(name, function):
    """The position matters only where an argument can be passed by it."""
    yield name
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = each.kind.name.lower() if each.kind > each.POSITIONAL_OR_KEYWORD else f"position {position}"
        yield f"{name}({each.name}): {place}" + ("" if each.default is each.empty else f" = {each.default!r}")


def members(kind):
    name = kind.__name__
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
    if hasattr(kind, "iterate"):
        return
    own = {key for base in kind.__mro__ if base.__module__.startswith("psopt") for key in vars(base)}
    for key in MODEL.split() if kind is psopt.Model else sorted(own - set(fields)):
        if not key.startswith("_") or (key == "__init__" and kind is psopt.Problem):
            member = getattr(kind, key)
            yield from arguments(f"{name}.{key}", member) if inspect.isfunction(member) else [f"{name}.{key}"]


def flags(command, prefix):
    for action in command._actions:
        yield from (f"{prefix} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for name, subcommand in action.choices.items():
                yield from flags(subcommand, f"{prefix} {name}")


def interface():
    for name in psopt.__all__:
        value = getattr(psopt, name)
        yield from arguments(name, value) if inspect.isfunction(value) else [name]
        yield from members(value) if inspect.isclass(value) else []
    for path in RETURNED.split():
        module, _, name = path.rpartition(".")
        kind = getattr(importlib.import_module(f"psopt.{module}"), name)
        yield from (line for line in members(kind) if not hasattr(psopt.Terms, line.split(".")[1].split("(")[0]))
    for name in psopt.special.__all__:
        value = getattr(psopt.special, name)
        yield from arguments(f"special.{name}", value) if inspect.isfunction(value) else members(type(value))
    for client in ADAPTERS:
        adapter = importlib.import_module(f"psopt.adapters.{client}")
        for name, value in ((f"adapters.{client}.{name}", getattr(adapter, name)) for name in adapter.__all__):
            yield from arguments(name, value) if inspect.isfunction(value) else [name]
            yield from (f"adapters.{client}.{line}" for line in members(value)) if inspect.isclass(value) else []
    yield from (f"status {status}" for status in psopt.Status)
    for name in psopt_problems.NAMES:
        yield from arguments(f"psopt_problems.{name}.build", importlib.import_module(f"psopt_problems.{name}").build)
    yield from flags(parser(), "psopt")


def test_nothing_that_was_released_is_gone():
    assert set(PINNED.read_text().splitlines()) - set(interface()) == set()


def test_all_that_is_offered_is_pinned():
    assert set(interface()) - set(PINNED.read_text().splitlines()) == set()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*PINNED.read_text().splitlines(), *interface()})))
