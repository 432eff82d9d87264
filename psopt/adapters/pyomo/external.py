"""Pyomo's `ExternalFunction`, from Python or from a library, as an opaque element."""

from functools import lru_cache
from typing import Any

import numpy as np

from psopt.derivatives.opaque import OpaqueFunction, OpaqueType
from psopt.derivatives.operations import Operation


@lru_cache(maxsize=256)
def opaque_type(external: Any, roles: tuple[Any, ...]) -> OpaqueType:
    """Each argument's role is `VARIABLE`, `PARAMETER`, or the string that it is. The element takes them in turn."""
    varying = [k for k, role in enumerate(roles) if role is Operation.VARIABLE]
    numeric = varying + [k for k, role in enumerate(roles) if role is Operation.PARAMETER]
    fixed = [role is not Operation.VARIABLE for role in roles]
    # AMPL packs the upper triangle by columns.
    low, high = np.minimum.outer(varying, varying).astype(int), np.maximum.outer(varying, varying).astype(int)
    packed = low + high * (high + 1) // 2

    def evaluated(order: int, values: tuple[float, ...]) -> Any:
        given = dict(zip(numeric, values, strict=True))
        arguments = [given.get(k, role) for k, role in enumerate(roles)]
        return external.evaluate_fgh(arguments, fixed, order)[order] if order else external.evaluate(arguments)

    def value(*values: float) -> float:
        return evaluated(0, values)

    def gradient(*values: float) -> Any:
        return np.take(evaluated(1, values), varying)

    def hessian(*values: float) -> Any:
        return np.take(evaluated(2, values), packed)

    value.__name__ = external.name
    # Only a function from Python has these attributes, and only such a one can lack derivatives.
    has_all = getattr(external, "_fgh", True) is not None
    first = has_all or external._grad is not None
    second = has_all or (first and external._hess is not None)
    declared = OpaqueFunction(value, gradient if first else None, hessian if second else None, None, False)
    return OpaqueType(declared, len(varying), len(numeric) - len(varying), tuple(range(len(numeric))))
