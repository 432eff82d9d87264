"""One function for terms, for an element's arguments and for numbers."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from psopt.modeling.scalars import Entries, Scalar, unrolled
from psopt.modeling.terms import Terms, holds


def routed(on_terms: Callable[..., Any], on_numbers: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    given = [*arguments, *options.values()]
    if holds(given, Scalar) or any(isinstance(each, Entries) for each in given):
        return unrolled(functools.partial(routed, on_terms, on_numbers), *arguments, **options)
    return (on_terms if holds(given, Terms) else on_numbers)(*arguments, **options)


def like_scipy(path: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """With numbers alone, the function is SciPy's of the same name, in this part of SciPy."""

    def decorate(on_terms: Callable[..., Any]) -> Callable[..., Any]:
        def on_numbers(*arguments: Any, **options: Any) -> Any:
            import scipy

            return operator.attrgetter(f"{path}.{on_terms.__name__}")(scipy)(*arguments, **options)

        @functools.wraps(on_terms)
        def function(*arguments: Any, **options: Any) -> Any:
            return routed(on_terms, on_numbers, *arguments, **options)

        return function

    return decorate
