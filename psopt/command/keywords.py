"""The command line and the variables through which AMPL and its like pass options to a solver."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from psopt.adapters.ipopt import Options
from psopt.adapters.ipopt.table import COUNT, FLAG, Option, converted, whole
from psopt.errors import InputError

USAGE = """usage: psopt [-s] STUB [-AMPL] [NAME=VALUE ...]

Solves STUB.nl. Options come from the variable psopt_options, the command line and the file ipopt.opt.
  -AMPL, -s  write STUB.sol
  -=         list the options
  -v         show the version"""

FILE, PRIMALS, DUALS, NO_MESSAGE = 1, 2, 4, 8

KEYWORDS = {
    "objno": Option(COUNT, None, "which objective, from 1; 0 for none; by default the first"),
    "relax": Option(FLAG, False, "treat integer variables as continuous, with a warning"),
    "wantsol": Option(
        whole(0, 15), 0, "without -AMPL, the sum of: 1 write STUB.sol, 2 print x, 4 print the duals, 8 no last line"
    ),
}

_FLAGS = ("-AMPL", "-s", "-e", "--")
"""`-e` turns off an echo of the options, which psopt does not make."""
_WORD = re.compile(r""""[^"]*"|'[^']*'|=|[^\s="'][^\s=]*|\S""")
_ASSIGNMENT = re.compile(r"([\w.]+)=([^=]+)")


@dataclass(frozen=True)
class Request:
    stub: str
    is_ampl: bool
    options: Options
    keywords: dict[str, Any]


def requested(words: list[str], as_ipopt: bool) -> Request:
    rest = [word for word in words if word not in _FLAGS]
    if not rest or rest[0].startswith("-"):
        problem = f"{rest[0]} is not a flag of psopt" if rest else "The stub is missing"
        raise InputError(f"{problem}: psopt STUB -AMPL [NAME=VALUE ...].")
    keywords = {name: option.default for name, option in KEYWORDS.items()}
    keywords |= {"relax": as_ipopt, "wantsol": FILE if "-s" in words else 0}
    variables = ["ipopt_options", "psopt_options"][not as_ipopt :]
    sources = [(f"the variable {name}", _WORD.findall(os.environ.get(name, ""))) for name in variables]
    sources.append(("the command line", [part for word in rest[1:] for part in _parts(word)]))
    options = Options()
    for source, parts in sources:
        for name, value in _pairs(source, parts):
            if name in KEYWORDS:
                keywords[name] = converted(name, KEYWORDS[name].kind, value)
            else:
                options.set(name, value)
    return Request(rest[0], "-AMPL" in words, options.with_file(), keywords)


def _parts(word: str) -> list[str]:
    """Pyomo puts a value with spaces in one word, without quotes."""
    found = _ASSIGNMENT.fullmatch(word)
    return [found[1], found[2].strip()] if found else _WORD.findall(word)


def _pairs(source: str, parts: list[str]) -> Iterator[tuple[str, str]]:
    """AMPL allows `name=value`, `name = value` and `name value`."""
    if '"' in parts or "'" in parts:
        raise InputError(f"A quote in {source} is never closed.")
    pending = parts[::-1]
    while pending:
        name = pending.pop()
        if pending[-1:] == ["="]:
            pending.pop()
        if not pending or pending[-2:-1] == ["="]:
            raise InputError(f"Each option needs a name and a value, but {name!r} in {source} has no value.")
        yield name, pending.pop()
