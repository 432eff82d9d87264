"""The second tier: a program as generated source, compiled by Numba for that one element type.

A kernel does the tape's operations in the tape's order on the tape's registers, so the moment of the
switch cannot change a run. Its source is made of the templates below and register numbers alone: no
name, and no number from a model or a file, ever reaches it.
"""

from psopt.derivatives import kernel_store
from psopt.derivatives.operations import Operation
from psopt.derivatives.program import BLOCK, Program

SOURCES = {
    Operation.ADD: "{0} + {1}",
    Operation.SUBTRACT: "{0} - {1}",
    Operation.MULTIPLY: "{0} * {1}",
    Operation.DIVIDE: "{0} / {1}",
    Operation.NEGATE: "-{0}",
    Operation.SQRT: "math.sqrt({0})",
    Operation.WHERE: "{1} if {0} != 0.0 else {2}",
    Operation.GUARDED_MULTIPLY: "{0} * {1} if {0} != 0.0 else 0.0",
    Operation.POWER: "math.pow({0}, {1})",
    Operation.CBRT: "math.copysign(math.pow(abs({0}), 1.0 / 3.0), {0})",
    Operation.EXP: "elementary.exp({0})",
    Operation.EXPM1: "math.expm1({0})",
    Operation.LOG: "math.log({0})",
    Operation.LOG1P: "math.log1p({0})",
    Operation.SIN: "elementary.sine({0}, 0)",
    Operation.COS: "elementary.sine({0}, 1)",
    Operation.TAN: "math.tan({0})",
    Operation.ARCSIN: "math.asin({0})",
    Operation.ARCCOS: "math.acos({0})",
    Operation.ARCTAN: "math.atan({0})",
    Operation.SINH: "math.sinh({0})",
    Operation.COSH: "math.cosh({0})",
    Operation.TANH: "math.tanh({0})",
    Operation.ARCSINH: "math.asinh({0})",
    Operation.ARCCOSH: "math.acosh({0})",
    Operation.ARCTANH: "math.atanh({0})",
    Operation.ARCTAN2: "math.atan2({0}, {1})",
    Operation.HYPOT: "math.hypot({0}, {1})",
    Operation.ERF: "math.erf({0})",
    Operation.ERFC: "math.erfc({0})",
    Operation.CALL: "native.call({0}, {1})",
    Operation.CALL_BINARY: "native.call_binary({0}, {1}, {2})",
    Operation.READ: "native.call_binary({0}, {1}, {2})",
    Operation.ABSOLUTE: "abs({0})",
    Operation.MINIMUM: "{0} if {0} <= {1} or {0} != {0} else {1}",
    Operation.MAXIMUM: "{0} if {0} >= {1} or {0} != {0} else {1}",
    Operation.FMOD: "np.fmod({0}, {1})",
    Operation.SIGN: "np.sign({0})",
    Operation.FLOOR: "np.floor({0})",
    Operation.CEIL: "np.ceil({0})",
    Operation.TRUNC: "np.trunc({0})",
    Operation.RINT: "np.rint({0})",
    Operation.LESS: "1.0 if {0} < {1} else 0.0",
    Operation.LESS_EQUAL: "1.0 if {0} <= {1} else 0.0",
    Operation.EQUAL: "1.0 if {0} == {1} else 0.0",
    Operation.NOT_EQUAL: "1.0 if {0} != {1} else 0.0",
}

# Measured costs in seconds. They are counted, not timed, so the switch comes at the same call in
# every run.
SAVED_PER_OPERATION = 0.2e-9
LOST_PER_SINE = 4e-9
"""A kernel takes one sine at a time, since each may need the C library."""
LOADING = 0.01
COMPILING = 0.3
COMPILING_PER_OPERATION = 2e-3

_kernels: dict[bytes, int] = {}
"""The addresses of those that are loaded."""
_forgone: dict[bytes, float] = {}
"""What a kernel would have saved so far in this process, for programs still on the tape."""


def source(program: Program) -> str:
    """The kernel's module. It reads the inputs from the registers, and writes the results there."""
    first_temporary = program.inputs + program.constants.size
    constants = [f"r{k} = registers[{k * BLOCK}]" for k in range(program.inputs, first_temporary)]
    body = [f"r{k} = registers[{k * BLOCK} + i]" for k in range(program.inputs)]
    for operation, target, *operands in program.instructions.tolist():
        body.append(f"r{target} = " + SOURCES[operation].format(*(f"r{k}" for k in operands)))
    results = sorted({k for k in program.outputs.tolist() if k >= first_temporary})
    body += [f"registers[{k * BLOCK} + i] = r{k}" for k in results]
    lines = ["import math", "import numpy as np", "", "def kernel(registers, count):"]
    modules = [name for name in ("elementary", "native") if any(f"{name}." in line for line in body)]
    lines[2:2] = [f"from psopt.derivatives import {name}" for name in modules]
    lines += [f"    {line}" for line in (*constants, "for i in range(count):")]
    return "\n".join(lines + [f"        {line}" for line in body]) + "\n"


def kernel_address(program: Program) -> int:
    """The address of `void kernel(double *registers, int64 count)`, loaded or compiled now."""
    if program.signature not in _kernels:
        _kernels.setdefault(program.signature, kernel_store.load(source(program)))
    return _kernels[program.signature]


def saving(program: Program, instances: int) -> float:
    """The seconds that a kernel would save on one run of the program."""
    if instances < BLOCK:
        return 0.0
    sines = sum(map(program.instructions[:, 0].tolist().count, (Operation.SIN, Operation.COS)))
    return (SAVED_PER_OPERATION * len(program.instructions) - LOST_PER_SINE * sines) * instances


def promote(program: Program, forgone: float) -> int:
    """Note a saving missed on the tape. Give the kernel's address once it has earned its cost, else 0."""
    if program.signature not in _kernels:
        total = _forgone[program.signature] = _forgone.get(program.signature, 0.0) + forgone
        compiling = COMPILING + COMPILING_PER_OPERATION * len(program.instructions)
        if total < LOADING or (total < compiling and not kernel_store.holds(source(program))):
            return 0
    return kernel_address(program)
