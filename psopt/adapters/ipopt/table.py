"""The options that have an effect: Ipopt's, with the ranges and defaults of its version 3.14, and psopt's own."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from psopt.errors import InputError


class Kind(NamedTuple):
    expected: str
    convert: Callable[[Any], Any]
    """Takes a value or its text, and raises `ValueError` or `TypeError` if it does not fit."""


class Option(NamedTuple):
    kind: Kind
    default: Any
    effect: str


def unquoted(value: Any) -> Any:
    value = os.fsdecode(value) if isinstance(value, bytes) else value
    is_quoted = isinstance(value, str) and len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
    return value[1:-1] if is_quoted else value


def converted(name: str, kind: Kind, value: Any) -> Any:
    try:
        return kind.convert(unquoted(value))
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name} must be {kind.expected}, not {value!r}.") from None


def _number(expected: str, holds: Callable[[float], bool], cast: type = float) -> Kind:
    def convert(value: Any) -> Any:
        # Ipopt also reads Fortran's exponents, as in 1d-8.
        number = float(value.lower().replace("d", "e") if isinstance(value, str) else value)
        if math.isnan(number) or not holds(number):
            raise ValueError(value)
        return cast(number)

    return Kind(expected, convert)


def whole(least: int, most: float = math.inf) -> Kind:
    expected = f"a whole number from {least}" + (f" to {most}" if most < math.inf else "")
    return _number(expected, lambda number: least <= number <= most and number.is_integer(), int)


def _choice(*choices: str) -> Kind:
    return Kind(f"one of {', '.join(choices)}", lambda value: choices[choices.index(str(value).lower())])


_TRUTHS = ("no", "yes", "false", "true", "0", "1")
FLAG = Kind("yes or no", lambda value: bool(_TRUTHS.index(str(value).lower()) % 2))
TEXT = Kind("text", os.fspath)
NUMBER = _number("a number", lambda _: True)
POSITIVE = _number("a positive number", lambda number: number > 0.0)
NONNEGATIVE = _number("a number from 0", lambda number: number >= 0.0)
FACTOR = _number("a finite number other than 0", lambda number: 0.0 < abs(number) < math.inf)
COUNT = whole(0)
LEVEL = whole(0, 12)

IPOPT = {
    "tol": Option(POSITIVE, 1e-8, "the limit on psopt's violation and optimality"),
    "constr_viol_tol": Option(POSITIVE, 1e-4, "an absolute limit on the violation of any row"),
    "dual_inf_tol": Option(POSITIVE, None, "an absolute limit on the Lagrangian's gradient"),
    "compl_inf_tol": Option(POSITIVE, None, "an absolute limit on each multiplier times the distance to its bound"),
    "acceptable_tol": Option(POSITIVE, 1e-6, "as tol, for the acceptable level"),
    "acceptable_constr_viol_tol": Option(POSITIVE, 1e-2, "as constr_viol_tol, for the acceptable level"),
    "acceptable_dual_inf_tol": Option(POSITIVE, 1e10, "as dual_inf_tol, for the acceptable level"),
    "acceptable_compl_inf_tol": Option(POSITIVE, 1e-2, "as compl_inf_tol, for the acceptable level"),
    "acceptable_obj_change_tol": Option(NONNEGATIVE, 1e20, "the most that an acceptable iteration changes f by"),
    "acceptable_iter": Option(COUNT, 15, "this many acceptable iterations in a row end the run; 0 for never"),
    "max_iter": Option(COUNT, None, "the limit on iterations, over all methods that run"),
    "max_wall_time": Option(NONNEGATIVE, None, "the limit on seconds"),
    "max_cpu_time": Option(POSITIVE, None, "the same: psopt counts seconds on the clock"),
    "diverging_iterates_tol": Option(POSITIVE, None, "a variable larger than this ends the run"),
    "nlp_lower_bound_inf": Option(NUMBER, -1e19, "a lower bound at or below this is no bound"),
    "nlp_upper_bound_inf": Option(NUMBER, 1e19, "an upper bound at or above this is no bound"),
    "nlp_scaling_method": Option(
        _choice("gradient-based", "equilibration-based", "user-scaling", "none"),
        "gradient-based",
        "none; user-scaling, for the model's own factors; any other, for psopt's scaling",
    ),
    "obj_scaling_factor": Option(
        FACTOR, 1.0, "a negative one turns the sense round; the size counts if psopt does not scale"
    ),
    "hessian_approximation": Option(
        _choice("exact", "limited-memory"), "exact", "limited-memory: quasi-Newton updates, no second derivatives"
    ),
    "limited_memory_update_type": Option(_choice("bfgs", "sr1"), "sr1", "which updates: bfgs or sr1"),
    "warm_start_init_point": Option(FLAG, False, "start from the given multipliers too"),
    "derivative_test": Option(
        _choice("none", "first-order", "second-order", "only-second-order"),
        "none",
        "any but none: compare the derivatives with differences at the start, in the log",
    ),
    "derivative_test_tol": Option(POSITIVE, 1e-4, "the relative difference that this test reports"),
    "print_level": Option(LEVEL, 5, "0 prints nothing, 1 the ending, 3 the summary too, 5 the iterations too"),
    "print_frequency_iter": Option(whole(1), 1, "print only one in this many iterations"),
    "print_frequency_time": Option(NONNEGATIVE, 0.0, "the least number of seconds between two printed iterations"),
    "print_user_options": Option(FLAG, False, "list the options that were set"),
    "print_options_documentation": Option(FLAG, False, "print this table"),
    "print_timing_statistics": Option(FLAG, False, "print where the time went"),
    "sb": Option(FLAG, False, "leave out the log's first line"),
    "output_file": Option(TEXT, "", "a file that gets the log too"),
    "file_print_level": Option(LEVEL, 5, "as print_level, for that file"),
    "file_append": Option(FLAG, False, "add to that file, in place of replacing it"),
    "option_file_name": Option(TEXT, "ipopt.opt", "a file of further options; empty for none"),
}

OWN = {
    "method": Option(TEXT, "auto", "auto or a method's name; that method's own options may then be set too"),
    "hessian": Option(_choice("exact", "sr1", "bfgs"), None, "as in psopt.solve"),
    "scale": Option(FLAG, None, "as in psopt.solve"),
    "threads": Option(whole(1), None, "as in psopt.solve"),
    "verbose": Option(FLAG, False, "print psopt's own iteration table in place of the log"),
}

TABLE = IPOPT | OWN

ALIASES = {
    "maxit": "max_iter",
    "max_iterations": "max_iter",
    "time_limit": "max_wall_time",
    "timelim": "max_wall_time",
    "outlev": "print_level",
}

CHECKED = {
    "linear_solver": _choice(
        *("ma27", "ma57", "ma77", "ma86", "ma97", "pardiso", "pardisomkl", "spral", "wsmp", "mumps", "custom")
    )
}
"""Not used either, but clients try a value to learn whether it is on offer."""


def described(table: dict[str, Option] = TABLE) -> str:
    width = max(map(len, table))
    return "\n".join(f"{name:<{width}}  {option.effect}" for name, option in table.items())
