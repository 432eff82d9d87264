"""What an element takes from outside its registers: compiled functions and tables, by their addresses.

An address means nothing in another process, so code holds one of the objects below in an EXTERNAL leaf, and
a program puts its `value` in a register. Addresses are far below 2**53, so a float holds them exactly.
"""

import ctypes
import functools
import hashlib
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.jit import c_function, intrinsic


@dataclass(frozen=True)
class Function:
    """A function of `scipy.special`, or one of `OWN`, of one or two numbers."""

    name: str

    @property
    def value(self) -> float:
        return float(_own(self.name) if self.name in OWN else _in_scipy(self.name))

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Fault:
    """A NaN that can say why it is there."""

    cause: str
    value = math.nan

    def __str__(self) -> str:
        return "nan"


class Table:
    """Numbers for `entry` or `rank` to read, after their count. Equal tables are one table to an element type."""

    def __init__(self, numbers: Vector) -> None:
        self._memory = np.concatenate([[numbers.size], numbers], axis=None, dtype=np.float64)
        self._digest = hashlib.sha256(self._memory.data).digest()

    @classmethod
    def of_grid(cls, grid: Vector) -> "Table":
        """A sorted grid for `rank`, with a guide: for each of as many equal cells, how many points lie before it."""
        finite = grid[np.isfinite(grid)]
        low, span = (finite[0], finite[-1] - finite[0]) if finite.size else (0.0, 0.0)
        density = grid.size / span if span > 1e-290 else 1.0
        with np.errstate(invalid="ignore"):
            cells = np.floor(np.clip((grid - low) * density, 0.0, grid.size))
        guide = np.searchsorted(cells, np.arange(grid.size + 2))
        return cls(np.concatenate([[grid.size, low, density], grid, guide]))

    @property
    def value(self) -> float:
        return float(self._memory.ctypes.data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __str__(self) -> str:
        return "table"


def _called(builder: Any, address: Any, *numbers: Any) -> Any:
    """SciPy's functions end in an `int` that they ignore, and ours are declared alike."""
    from llvmlite import ir

    flag = ir.Constant(ir.IntType(32), 0)
    prototype = ir.FunctionType(ir.DoubleType(), [*(number.type for number in numbers), flag.type])
    pointer = builder.inttoptr(builder.fptosi(address, ir.IntType(64)), prototype.as_pointer())
    return builder.call(pointer, [*numbers, flag])


@intrinsic
def call(typing_context: Any, address: Any, a: Any) -> Any:
    from numba import types

    return types.float64(*[types.float64] * 2), lambda context, builder, signature, values: _called(builder, *values)


@intrinsic
def call_binary(typing_context: Any, address: Any, a: Any, b: Any) -> Any:
    from numba import types

    return types.float64(*[types.float64] * 3), lambda context, builder, signature, values: _called(builder, *values)


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(builder.fptosi(values[0], ir.IntType(64)), ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.float64), generate


def entry(table: float, index: float, flag: int) -> float:
    memory: Any = _pointer(table)  # type: ignore[call-arg]
    return memory[int(index) + 1] if 0.0 <= index < memory[0] else math.nan


def rank(table: float, x: float, flag: int) -> float:
    """How many points of the grid are at most x. Only the points in x's own cell are searched."""
    if x != x:
        return x
    memory: Any = _pointer(table)  # type: ignore[call-arg]
    size, grid = int(memory[1]), 4
    cell = grid + size + int(min(max((x - memory[2]) * memory[3], 0.0), memory[1]))
    low, high = int(memory[cell]), int(memory[cell + 1])
    while low < high:
        middle = (low + high) // 2
        if memory[grid + middle] <= x:
            low = middle + 1
        else:
            high = middle
    return float(low)


BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
"""B_2, B_4 and so on. From `q = 12 + s` on, the first term that they leave out is below the rounding."""
MOST_SUMMED = 1e6


def zeta(s: float, q: float, flag: int) -> float:
    """Hurwitz's zeta function for s > 1, by the Euler-Maclaurin formula. SciPy does not export its own to C."""
    if not (s > 1.0 and s - q < MOST_SUMMED):
        return math.nan
    total = 0.0
    while q < 12.0 + s:
        total += q**-s
        q += 1.0
    term, series = s / (2.0 * q), 0.5
    for k in range(len(BERNOULLI)):
        series += BERNOULLI[k] * term
        term *= (s + 2 * k + 1) * (s + 2 * k + 2) / ((2 * k + 3) * (2 * k + 4) * q * q)
    return total + q ** (1.0 - s) / (s - 1.0) + q**-s * series


HALLEY_STEPS = 5
"""Each triples the digits, and the first guess has one."""


def lambertw(branch: float, x: float, flag: int) -> float:
    """The real branches, 0 and -1, by Halley's method from the guesses of Corless and others (1996)."""
    if x == 0.0 or x == math.inf:
        return x if branch == 0.0 else math.nan
    if x < -0.25:
        root = math.sqrt(2.0 * (math.e * x + 1.0)) * (1.0 if branch == 0.0 else -1.0)
        w = root - 1.0 - root * root / 3.0
    elif branch == 0.0:
        w = math.log1p(x) * (1.0 - math.log1p(math.log1p(x)) / (2.0 + math.log1p(x)))
    else:
        w = math.log(-x) - math.log(-math.log(-x))
    for _ in range(HALLEY_STEPS if w != -1.0 else 0):
        residual = w - x / math.exp(w)
        w -= residual / (w + 1.0 - (w + 2.0) * residual / (2.0 * w + 2.0))
    return w


OWN = {"entry": entry, "rank": rank, "zeta": zeta, "lambertw": lambertw}


@functools.cache
def _own(name: str) -> int:
    return c_function(OWN[name], "float64(float64, float64, int32)")


@functools.cache
def _in_scipy(name: str) -> int:
    """Cython exports a version of a function for each type of argument, and names it by its C signature."""
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address_of = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    for exported, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", exported):
            signature = name_of(capsule)
            if re.fullmatch(rb"double \((double, ){1,2}int \w+\)", signature):
                return int(address_of(capsule, signature))
    raise ImportError(f"This version of SciPy does not export scipy.special.{name} for real numbers.")
