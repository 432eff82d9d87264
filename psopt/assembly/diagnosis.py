"""Finding the instance that makes a model undefined at a point, and describing it."""

from collections.abc import Callable

import numpy as np

from psopt.assembly.instances import BatchEvaluator
from psopt.assembly.structure import Batch, Structure
from psopt.basics.arrays import Vector
from psopt.derivatives.element_type import ElementType
from psopt.derivatives.native import Fault
from psopt.derivatives.opaque import OpaqueType
from psopt.derivatives.operations import Code, Operation
from psopt.model import Model

INFIX = {
    Operation.ADD: "+",
    Operation.SUBTRACT: "-",
    Operation.MULTIPLY: "*",
    Operation.DIVIDE: "/",
    Operation.POWER: "**",
    Operation.LESS: "<",
    Operation.LESS_EQUAL: "<=",
    Operation.EQUAL: "==",
    Operation.NOT_EQUAL: "!=",
}
LONGEST = 120


def undefined_instance(
    model: Model, structure: Structure, evaluator: Callable[[int], BatchEvaluator], state: Vector
) -> str | None:
    """Name the first instance whose value or derivative is not finite, and the row that it spoils."""
    for order, quantity in enumerate(("value", "first derivative", "second derivative")):
        found = []
        for number, batch in enumerate(structure.batches):
            function = batch.function
            if order == 2 and isinstance(function, OpaqueType) and function.declared.hessian is None:
                continue
            with np.errstate(all="ignore"):
                results = evaluator(number).results(order, state)
            spoiled = ~np.isfinite(results).all(axis=0) & (batch.coefficients != 0.0)
            if order == 0:
                spoiled &= ~np.isfinite(state[structure.n + batch.targets])
            for instance in np.flatnonzero(spoiled)[:1].tolist():
                value = next(each for each in results[:, instance] if not np.isfinite(each))
                found.append((0 if structure.stages is None else int(batch.targets[instance]), number, instance, value))
        if found:  # In a deep model it is the first sum to be spoiled that spoils the others.
            _, number, instance, value = min(found)
            batch = structure.batches[number]
            place = owner(model, structure, int(batch.targets[instance]))
            if cause := _fault(batch, instance, state):
                return f"in {place}, {cause}"
            return f"in {place}, the {quantity} is {value} for {describe(model, batch, instance, state)}"
    return None


def _fault(batch: Batch, instance: int, state: Vector) -> str | None:
    """The cause of the first `where(condition, value, fault)` whose condition fails in this instance."""
    if isinstance(batch.function, OpaqueType):
        return None
    code, chosen = batch.function.code, slice(instance, instance + 1)
    arrays = (batch.variables[:, chosen], batch.parameters[:, chosen], batch.data[:, chosen], batch.targets[chosen])
    for operation, *operands in code:
        if operation is Operation.WHERE and isinstance(fault := code[operands[2]][1], Fault):
            condition = Batch(ElementType(code[: operands[0] + 1], batch.function.counts), *arrays, np.ones(1))
            if not BatchEvaluator(condition, state, state).results(0, state).all():
                return fault.cause
    return None


def owner(model: Model, structure: Structure, target: int) -> str:
    """The objective or row that a target is, or that it is part of."""
    reader = np.zeros(structure.n + structure.targets + structure.parameters, np.intp)
    for batch in structure.batches:
        reader[np.concatenate([batch.variables, batch.parameters])] = batch.targets
    while target < structure.sums and reader[structure.n + target] > target:
        target = int(reader[structure.n + target])
    return model.row_name(target - structure.sums - 1) if target > structure.sums else "the objective"


def describe(model: Model, batch: Batch, instance: int, state: Vector) -> str:
    """The instance's expression, and the values of its variables."""
    places = batch.variables[:, instance].tolist()
    names = [model.variable_name(place) if place < model.n else f"sum{k + 1}" for k, place in enumerate(places)]
    numbers = [f"{value:g}" for value in (*state[batch.parameters[:, instance]], *batch.data[:, instance])]
    if isinstance(batch.function, OpaqueType):
        arguments = ", ".join([*names, *numbers][row] for row in batch.function.order)
        text = f"{batch.function.declared.name}({arguments})"
    else:
        text = _written(batch.function.code, names, numbers, len(batch.parameters))
    inputs = ", ".join(f"{name} = {state[place]:g}" for name, place in zip(names, places, strict=True))
    return f"{text} at {inputs}" if inputs else text


def _written(code: Code, variables: list[str], numbers: list[str], parameters: int) -> str:
    texts: list[str] = []
    for operation, *operands in code:
        if operation is Operation.VARIABLE:
            text = variables[operands[0]]
        elif operation is Operation.CONSTANT:
            text = f"{operands[0]:g}"
        elif operation is Operation.EXTERNAL:
            text = str(operands[0])
        elif operation in (Operation.CALL, Operation.CALL_BINARY, Operation.READ):
            text = f"{texts[operands[0]]}({', '.join(_unwrapped(code[k][0], texts[k]) for k in operands[1:])})"
        elif operation in (Operation.PARAMETER, Operation.DATUM):
            text = numbers[operands[0] + (parameters if operation is Operation.DATUM else 0)]
        elif operation in INFIX:
            text = f"({texts[operands[0]]} {INFIX[operation]} {texts[operands[1]]})"
        elif operation is Operation.NEGATE:
            text = f"-{texts[operands[0]]}"
        else:
            inside = [_unwrapped(code[k][0], texts[k]) for k in operands]
            text = f"{operation.name.lower()}({', '.join(inside)})"
        texts.append(text if len(text) <= LONGEST else f"{text[: LONGEST // 2]}...{text[-LONGEST // 4 :]}")
    return _unwrapped(code[-1][0], texts[-1])


def _unwrapped(operation: Operation, text: str) -> str:
    return text[1:-1] if operation in INFIX else text
