"""Pyomo's expression nodes, in the terms of `Splitter`."""

import numbers
from collections.abc import Callable
from typing import Any

from pyomo.core import expr as nodes

from psopt.adapters.pyomo.external import opaque_type
from psopt.adapters.splitting import ADD, MULTIPLY, NAMED, NUMBERS, PARAMETER, VARIABLE
from psopt.derivatives.operations import Operation
from psopt.errors import InputError

Reading = tuple[Any, Any]

_DIRECT = {
    nodes.SumExpression: ADD,
    nodes.ProductExpression: MULTIPLY,
    nodes.DivisionExpression: Operation.DIVIDE,
    nodes.PowExpression: Operation.POWER,
    nodes.NegationExpression: Operation.NEGATE,
    nodes.Expr_ifExpression: Operation.WHERE,
    nodes.EqualityExpression: Operation.EQUAL,
    nodes.NotEqualExpression: Operation.NOT_EQUAL,
}
_FUNCTIONS = {
    **{name: Operation[name.upper()] for name in ("exp", "log", "sqrt", "floor", "ceil")},
    **{name: Operation[name.upper()] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": Operation[f"ARC{name.upper()}"] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "abs": Operation.ABSOLUTE,
}
_LOG10_OF_E = 0.4342944819032518


class _Made(tuple[Any, Any]):
    """A node that stands for a part of one of Pyomo's, and is its own reading."""


class Reader:
    """Numbers the free variables as it meets them. All else that can change between solves is a parameter."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        """Mutable parameters, expressions of those alone, and fixed variables."""
        self.fixed: list[Any] = []
        self.named: list[tuple[Any, Any]] = []
        """Each named expression, with what it stood for."""
        self._known: dict[int, Reading] = {}
        self._operations: dict[type, Operation] = {}
        self._handlers: dict[type, Callable[[Any], Reading]] = {_Made: lambda node: node}

    def read(self, node: Any) -> Reading:
        if operation := self._operations.get(type(node)):
            return operation, node.args
        known = self._known.get(id(node))
        if known is None:
            handler = self._handlers.get(type(node)) or self._handlers.setdefault(type(node), self._handler(node))
            known = self._known[id(node)] = handler(node)
        return known

    def _handler(self, node: Any) -> Callable[[Any], Reading]:
        if isinstance(node, numbers.Real) or not hasattr(node, "is_potentially_variable"):
            return self._number
        if node.is_named_expression_type():
            return self._named
        if not node.is_potentially_variable():
            return self._parameter
        if node.is_variable_type():
            return self._variable
        for kind, operation in _DIRECT.items():
            if isinstance(node, kind):
                self._operations[type(node)] = operation
                return lambda node: (operation, node.args)
        handlers: dict[type, Callable[[Any], Reading]] = {
            nodes.UnaryFunctionExpression: _function,
            nodes.InequalityExpression: lambda node: _comparison(node.strict, node.args),
            nodes.RangedExpression: _range,
            nodes.numeric_expr.MaxExpression: lambda node: _folded(Operation.MAXIMUM, node.args),
            nodes.numeric_expr.MinExpression: lambda node: _folded(Operation.MINIMUM, node.args),
            nodes.ExternalFunctionExpression: self._external,
        }
        return next((handler for kind, handler in handlers.items() if isinstance(node, kind)), _refuse)

    def _number(self, node: Any) -> Reading:
        try:
            return ADD, (float(node),)
        except (TypeError, ValueError):
            raise InputError(f"{node!r} is not a number") from None

    def _named(self, node: Any) -> Reading:
        inner = node.expr
        if inner is None:
            raise InputError(f"the expression {node.name} is empty")
        self.named.append((node, inner))
        is_leaf = type(inner) in NUMBERS or not getattr(inner, "is_expression_type", bool)()
        return ADD if is_leaf else NAMED, (inner,)

    def _parameter(self, node: Any) -> Reading:
        self.parameters.append(node)
        return PARAMETER, len(self.parameters) - 1

    def _variable(self, node: Any) -> Reading:
        if node.fixed:
            self.fixed.append(node)
            return self._parameter(node)
        self.variables.append(node)
        return VARIABLE, len(self.variables) - 1

    def _external(self, node: Any) -> Reading:
        """An argument that is fixed gets no derivative, which the function may not have."""
        varying, parameters = [], []
        roles: list[Any] = []
        for argument in node.args:
            if not nodes.is_fixed(argument):
                varying.append(argument)
                roles.append(VARIABLE)
            elif isinstance(text := nodes.value(argument, exception=False), str):
                roles.append(text)
            else:
                self._watch(argument)
                parameters.append(self._parameter(argument)[1])
                roles.append(PARAMETER)
        return opaque_type(node._fcn, tuple(roles)), (varying, parameters)

    def _watch(self, node: Any) -> None:
        """Note what would have to change for an argument to vary."""
        if nodes.is_potentially_variable(node):
            if node.is_named_expression_type():
                self.named.append((node, node.expr))
            self.fixed += [node] if node.is_variable_type() else []
            for operand in node.args if node.is_expression_type() else ():
                self._watch(operand)


def _function(node: Any) -> Reading:
    name = node.getname()
    if name == "log10":
        return MULTIPLY, (_LOG10_OF_E, _Made((Operation.LOG, node.args)))
    if name not in _FUNCTIONS:
        raise InputError(f"the function {name} is not supported")
    return _FUNCTIONS[name], node.args


def _comparison(is_strict: bool, sides: Any) -> Reading:
    return Operation.LESS if is_strict else Operation.LESS_EQUAL, sides


def _range(node: Any) -> Reading:
    return MULTIPLY, [_Made(_comparison(node.strict[k], node.args[k : k + 2])) for k in range(2)]


def _folded(operation: Operation, operands: Any) -> Reading:
    result = _Made((ADD, operands[:1]))
    for each in operands[1:]:
        result = _Made((operation, (result, each)))
    return result


def _refuse(node: Any) -> Reading:
    raise InputError(f"a {type(node).__name__} is not supported")
