"""Functions written for scalars, applied to whole arrays at once."""

import contextlib
import functools
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psopt.derivatives.opaque import OpaqueFunction
from psopt.derivatives.operations import Operation
from psopt.errors import InputError
from psopt.modeling import nodes, refusals
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.scalars import Scalar, unwrapped
from psopt.modeling.stand_ins import with_stand_ins
from psopt.modeling.terms import Expression, Terms, as_terms, holds, node_of
from psopt.modeling.ufuncs import ONE


def _fitted(name: str, arguments: dict[Any, Node]) -> tuple[int, ...]:
    """The arguments' common shape. Bad data is given its element's name here."""
    for key, node in arguments.items():
        if node.kind is Kind.CONSTANT and node.fault:
            node.fault = f"in argument {key!r} of the element {name!r}, {node.fault}"
    try:
        return np.broadcast_shapes(*(node.shape for node in arguments.values()))
    except ValueError:
        listed = ", ".join(map(str, arguments.values()))
        raise InputError(f"The arguments of the element {name!r} have shapes that do not fit: {listed}.") from None


def element(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function of scalars apply to arrays of variables, parameters and data, one instance an entry.

    The function runs on stand-ins for all instances at once. It returns one value or a tuple of them. Called with
    numbers alone, it is the function that was written.
    """
    name = getattr(function, "__name__", "element")
    code = getattr(function, "__code__", None)
    names = code.co_varnames[: code.co_argcount] if code else ()

    @functools.wraps(function)
    def instances(*arguments: Any, **keywords: Any) -> Any:
        given: dict[Any, Any] = {names[k] if k < len(names) else k: each for k, each in enumerate(arguments)}
        given |= keywords
        if holds(list(given.values()), Scalar):
            return _traced(function, list(arguments), keywords)
        if not any(isinstance(each, Terms) for each in given.values()):
            return function(*arguments, **keywords)
        arrays = {key: node_of(each) for key, each in given.items() if _is_array(each)}
        shape = _fitted(name, arrays)
        given |= {key: Scalar(Expression(node)) for key, node in arrays.items()}
        result = _traced(function, list(given.values())[: len(arguments)], {key: given[key] for key in keywords})
        return _returned(name, result, shape)

    return instances


def _traced(function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]) -> Any:
    """Only a function that NumPy's plain arrays of objects fail is run again, with stand-ins."""
    with contextlib.suppress(TypeError, ValueError, AttributeError, IndexError, NotImplementedError):
        return function(*arguments, **keywords)
    try:
        return with_stand_ins(function)(*arguments, **keywords)
    except IndexError as error:
        if "integer" in str(error):  # NumPy's complaint about the type of an index, not about its range.
            raise refusals.not_an_index() from error
        raise
    except (TypeError, ValueError, AttributeError) as error:
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        refusals.refuse_scipy_call(reversed(frames))
        if isinstance(error, TypeError) and "ufunc" in str(error):
            raise InputError(
                f"An element made an array of objects that NumPy cannot take ({error}). Instead, write "
                "np.block([[a, b], [c, d]]) or np.stack([a, b]) for np.array."
            ) from error
        raise


def _is_array(value: Any) -> bool:
    return isinstance(value, Terms | list | tuple) or np.ndim(value) > 0 or value != value


def _returned(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    value = unwrapped(value)
    if isinstance(value, tuple | list | np.ndarray):
        return tuple(_returned(name, each, shape) for each in value)
    if not isinstance(value, Terms | int | float | np.number):
        raise InputError(f"The element {name!r} must return a number or a tuple of them, not {value!r:.80}.")
    terms = as_terms(value)
    return terms if terms.shape == shape else Expression(nodes.spread(terms._node, shape))


def opaque_element(
    function: Callable[..., Any] | None = None,
    *,
    gradient: Callable[..., Any] | None = None,
    hessian: Callable[..., Any] | None = None,
    internal: ArrayLike | None = None,
    variables: int | None = None,
    vectorized: bool = False,
) -> Callable[..., Any]:
    """Make an element of code that psopt calls with numbers: any Python or Numba function of scalars.

    Its variables come first and its data after them. `gradient` and `hessian` take the same arguments,
    and return the derivatives by the variables. A missing gradient is found by differences inside the
    bounds, and a missing Hessian by partitioned quasi-Newton updates.

    `internal` has a row for each linear combination of the variables that the function is nonlinear in.
    `variables` says how many arguments are variables; by default, up to the last that holds any.
    `vectorized` says that the functions take and return whole arrays.
    """
    if function is None:
        options = {"gradient": gradient, "hessian": hessian, "internal": internal, "variables": variables}
        return functools.partial(opaque_element, **options, vectorized=vectorized)  # type: ignore[arg-type]
    matrix = None if internal is None else np.array(internal, np.float64, ndmin=2)
    declared = OpaqueFunction(function, gradient, hessian, matrix, vectorized)
    if hessian is not None and gradient is None:
        raise InputError(f"The element {declared.name!r} has a hessian, so it needs a gradient too.")
    if matrix is not None and not (np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == len(matrix)):
        raise InputError(f"The rows of `internal` for the element {declared.name!r} must be independent.")

    def instances(*arguments: Any) -> Any:
        if not any(isinstance(each, Terms | Scalar) for each in arguments):
            return function(*arguments)
        terms = Expression(_opaque_node(declared, variables, [node_of(unwrapped(each)) for each in arguments]))
        return Scalar(terms) if any(isinstance(each, Scalar) for each in arguments) else terms

    return functools.update_wrapper(instances, function, updated=())


def _opaque_node(declared: OpaqueFunction, variables: int | None, operands: list[Node]) -> Node:
    shape = _fitted(declared.name, dict(enumerate(operands)))
    needed = max((k + 1 for k, operand in enumerate(operands) if operand.varies), default=0)
    if variables is None:
        variables = needed if declared.internal is None else declared.internal.shape[1]
    if not needed <= variables <= len(operands) or (
        declared.internal is not None and declared.internal.shape[1] != variables
    ):
        raise InputError(
            f"The element {declared.name!r} is declared with {variables} variables"
            + ("" if declared.internal is None else f" and `internal` of shape {declared.internal.shape}")
            + f", but got {len(operands)} arguments with variables in the first {needed}."
        )
    # A parameter has no column in the derivatives, so in a variable's position it becomes a sum.
    operands = [
        nodes.apply(Operation.MULTIPLY, ONE, operand) if k < variables and operand.kind is Kind.PARAMETER else operand
        for k, operand in enumerate(operands)
    ]
    return Node(Kind.OPAQUE, shape, (declared, variables), [nodes.spread(operand, shape) for operand in operands])
