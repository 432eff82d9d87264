"""Halves the time that Numba takes to translate a loop, which is most of the wait after installing.

A loop owns no memory, and does little but index arrays over ranges. So some passes have nothing to do, and those two
operations can be written in a few instructions, where Numba's general way copies whole structures through the stack.
All here rests on private names.
"""

import contextlib
from collections.abc import Iterator
from types import CodeType
from typing import Any

from numba import types
from numba.core import compiler, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction

NEEDLESS_PASSES = (typed_passes.NopythonRewrites, typed_passes.IRLegalization)
"""The first fuses expressions of whole arrays, and the second marks where each variable's memory is let go."""

_resolved: dict[Any, Any] = {}


@contextlib.contextmanager
def remembering_calls() -> Iterator[None]:
    """Numba tries dozens of templates for each `+` or `[]`, in each round of inference and again when it lowers."""
    resolve = BaseFunction.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not (flags := ConfigStack.top_or_none()):
            return resolve(function, context, arguments, keywords)
        key = (function, bool(flags.fastmath), *arguments)
        if key not in _resolved:
            if (signature := resolve(function, context, arguments, keywords)) is None:
                return None
            _resolved[key] = signature, function._impl_keys[signature.args]
        signature, function._impl_keys[signature.args] = _resolved[key]
        return signature

    BaseFunction.get_call_type = remembered  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        BaseFunction.get_call_type = resolve  # type: ignore[method-assign]


class _Lower(lowering.Lower):
    """Anything but the commonest cases is left to Numba."""

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (item := self._item(array, index, signature)) is None:
            return super().lower_getitem(kind, expression, array, index, signature)
        value = self.context.unpack_value(self.builder, signature.return_type, item)
        return self.context.cast(self.builder, value, signature.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not isinstance(signature.args[2], types.Number | types.Boolean) or (
            (item := self._item(array, index, signature)) is None
        ):
            return super().lower_setitem(array, index, value, signature)
        stored = signature.args[0].dtype
        value = self.context.cast(self.builder, self._cast_var(value, signature.args[2]), signature.args[2], stored)
        return self.context.pack_value(self.builder, stored, value, item)

    def _item(self, array: Any, index: Any, signature: Any) -> Any:
        """The address of an item of a contiguous vector."""
        kind, counter, builder = self.typeof(array.name), signature.args[1], self.builder
        is_vector = isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C" and kind.aligned
        if not (is_vector and isinstance(counter, types.Integer)) or self.context.enable_boundscheck:
            return None
        model, vector = self.context.data_model_manager[kind], self.loadvar(array.name)
        place = self.context.cast(builder, self._cast_var(index, counter), counter, types.intp)
        if counter in types.signed_domain:
            from_end = builder.add(place, builder.extract_value(model.get(builder, vector, "shape"), 0))
            place = builder.select(builder.icmp_signed("<", place, place.type(0)), from_end, place)
        return builder.gep(model.get(builder, vector, "data"), [place])

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getiter", "iternext"):
            owner = self.typeof(expression.value.name)
            if expression.op == "getiter" and isinstance(owner, types.RangeType):
                return self._iterator(kind, *self._fields(expression.value, "start", "stop", "step"))
            if expression.op == "iternext" and isinstance(owner, types.RangeIteratorType):
                return self._next(kind, *self._fields(expression.value, "iter", "step", "count"))
        return super().lower_expr(kind, expression)

    def _fields(self, variable: Any, *names: str) -> list[Any]:
        model, value = self.context.data_model_manager[self.typeof(variable.name)], self.loadvar(variable.name)
        return [model.get(self.builder, value, name) for name in names]

    def _structure(self, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        value = model.get_value_type()(None)
        for name, field in fields.items():
            value = model.set(self.builder, value, field, name)
        return value

    def _iterator(self, kind: Any, start: Any, stop: Any, step: Any) -> Any:
        """It counts `(stop - start + step - sign(step)) / step` turns, and none if the step is 0."""
        builder, zero, one = self.builder, step.type(0), step.type(1)
        is_still = builder.icmp_signed("==", step, zero)
        sign = builder.select(builder.icmp_signed("<", step, zero), step.type(-1), one)
        span = builder.add(builder.sub(stop, start), builder.sub(step, sign))
        turns = builder.select(is_still, zero, builder.sdiv(span, builder.select(is_still, one, step)))
        with builder.goto_entry_block():
            current, left = builder.alloca(step.type), builder.alloca(step.type)
        builder.store(start, current)
        builder.store(turns, left)
        return self._structure(kind, iter=current, stop=stop, step=step, count=left)

    def _next(self, kind: Any, current: Any, step: Any, left: Any) -> Any:
        builder = self.builder
        value, turns = builder.load(current), builder.load(left)
        goes_on = builder.icmp_signed(">", turns, turns.type(0))
        with builder.if_then(goes_on):
            builder.store(builder.sub(turns, turns.type(1), flags=["nsw"]), left)
            builder.store(builder.add(value, step), current)
        return self._structure(kind, first=value, second=goes_on)


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "psopt_lowering"
    lowering_class = _Lower


class Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        has_closures = any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts)
        needless = (*NEEDLESS_PASSES, None if has_closures else untyped_passes.InlineClosureLikes)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in needless
        ]
        pipeline.finalize()
        return [pipeline]
