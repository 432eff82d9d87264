"""The arithmetic that MATPOWER's cases use to convert their units: a small part of MATLAB's expressions.

Every value is a matrix. There are no loops, and no functions but those of `_FUNCTIONS`.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

DEEPEST = 50
LARGEST = 50_000_000
"""Entries in one matrix."""

_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|[<>=~]=|&&|\|\||\S)",
    re.ASCII,
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "isinf")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    "find": lambda values: np.flatnonzero(values.T)[:, None] + 1.0,
}
_LEVELS: list[dict[str, Any]] = [
    dict.fromkeys(("|", "||"), np.logical_or),
    dict.fromkeys(("&", "&&"), np.logical_and),
    {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "~=": np.not_equal},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]


class FormulaError(Exception):
    pass


class Formula:
    """Reads one statement or expression from left to right."""

    def __init__(self, text: str, scope: dict[str, np.ndarray]) -> None:
        self._tokens = [("", ""), *reversed(_TOKEN.findall(text.rstrip()))]
        self._scope, self._in_matrix = scope, [False]

    def value(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self._expression()
        self._expect("")
        if np.isnan(value).any():
            raise FormulaError("its value is undefined")
        return value

    def assign(self) -> None:
        """`name = value` or `name(rows, columns) = value`."""
        name = self._take()
        if not name[:1].isalpha() or self._peek() not in (("=", "(") if name in self._scope else ("=",)):
            raise FormulaError("it is no assignment")
        place = self._subscripts(self._scope[name]) if self._peek() == "(" else None
        self._expect("=")
        value = self.value()
        if place is not None:
            shape, changed = (place[0].size, place[1].size), self._scope[name].astype(float)
            is_vector = 1 in shape and 1 in value.shape and value.size == max(shape)
            if not (value.size == 1 or value.shape == shape or is_vector or value.size == 0 == min(shape)):
                raise FormulaError("the sizes of its two sides differ")
            changed[place] = value if value.size == 1 else value.reshape(shape)
            value = changed
        self._scope[name] = value

    def _peek(self) -> str:
        return self._tokens[-1][1]

    def _take(self) -> str:
        return self._tokens.pop()[1] if len(self._tokens) > 1 else ""

    def _expect(self, token: str) -> None:
        if (found := self._take()) != token:
            raise FormulaError(f"{found[:20]!r} is not expected there" if found else f"{token!r} is missing")

    def _starts_entry(self) -> bool:
        """Within brackets, `a -b` and `a (b)` are two entries, but `a - b` is one."""
        gap, token = self._tokens[-1]
        return self._in_matrix[-1] and bool(gap) and (token == "(" or (token in "+-" and not self._tokens[-2][0]))

    def _expression(self, level: int = 0) -> np.ndarray:
        if level == len(_LEVELS):
            return self._signed(self._power)
        value = self._expression(level + 1)
        while self._peek() in _LEVELS[level] and not self._starts_entry():
            operator = self._take()
            value = _combined(operator, _LEVELS[level][operator], value, self._expression(level + 1))
        return value

    def _signed(self, operand: Callable[[], np.ndarray]) -> np.ndarray:
        signs = []
        while self._peek() in ("+", "-", "~"):
            signs.append(self._take())
        value = operand()
        for sign in reversed(signs):
            value = value == 0 if sign == "~" else value * (-1.0 if sign == "-" else 1.0)
        return value

    def _power(self) -> np.ndarray:
        value = self._operand()
        while self._peek() in ("^", ".^"):
            value = _combined(self._take(), np.power, value, self._signed(self._operand))
        return value

    def _operand(self) -> np.ndarray:
        token = self._take()
        if token in ("(", "["):
            return self._enclosed(token)
        if re.match(r"\.?[0-9]", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        is_called = self._peek() == "(" and not self._starts_entry()
        if token in self._scope:
            return self._scope[token][self._subscripts(self._scope[token])] if is_called else self._scope[token]
        if token in _FUNCTIONS and is_called:
            return _FUNCTIONS[token](self._enclosed(self._take()).astype(float))
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[token]]])
        raise FormulaError(f"{token[:30]!r} is not known" if token else "it ends too soon")

    def _open(self, is_matrix: bool) -> None:
        self._in_matrix.append(is_matrix)
        if len(self._in_matrix) > DEEPEST:
            raise FormulaError("its brackets are nested too deeply")

    def _enclosed(self, opening: str) -> np.ndarray:
        """An expression in parentheses, or matrices side by side."""
        self._open(opening == "[")
        parts = [self._expression()]
        while opening == "[" and self._peek() not in ("]", ""):
            if self._peek() == ",":
                self._take()
            parts.append(self._expression())
        self._expect("]" if opening == "[" else ")")
        self._in_matrix.pop()
        if len({len(part) for part in parts}) > 1 or sum(part.size for part in parts) > LARGEST:
            raise FormulaError("its matrices do not fit together")
        return np.hstack(parts)

    def _subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        self._open(False)
        places = []
        for size, opening in zip(matrix.shape, "(,", strict=True):
            self._expect(opening)
            chosen = np.arange(1.0, size + 1) if self._peek() == ":" and self._take() else self._expression().T.ravel()
            chosen = np.flatnonzero(chosen) + 1.0 if chosen.dtype == bool else chosen
            if not ((chosen >= 1) & (chosen <= size) & (chosen == np.floor(chosen))).all():
                raise FormulaError("a subscript is out of range")
            places.append(chosen.astype(int) - 1)
        self._expect(")")
        self._in_matrix.pop()
        if places[0].size * places[1].size > LARGEST:
            raise FormulaError("it selects too many entries")
        return np.ix_(*places)


def _combined(operator: str, function: Any, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Entry by entry. Where MATLAB would multiply or divide matrices, this refuses."""
    is_scalar = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if not is_scalar.get(operator, 1 in (left.size, right.size) or left.shape == right.shape):
        raise FormulaError(f"the operands of {operator} have sizes that do not fit")
    return function(left.astype(float), right.astype(float))
