"""How terms pass for an ndarray: its lesser methods and attributes, and conversion to a real one."""

from collections.abc import Callable
from itertools import product
from types import FrameType
from typing import Any

import numpy as np

from psopt.errors import InputError
from psopt.modeling import refusals

METHODS = (
    "all any argmax argmin argpartition argsort astype choose clip copy cumprod cumsum diagonal max min nonzero "
    "partition put repeat round searchsorted sort std swapaxes take trace var"
)
"""These are NumPy's functions of the same name."""
OTHER_METHODS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in METHODS.split()},
    "compress": lambda terms, condition, axis=None: np.compress(condition, terms, axis),
    "conj": np.conjugate,
    "to_numpy": np.copy,  # Code for pandas may take a product with a Series for a Series.
    "fill": np.copyto,
    "item": lambda terms, *index: (
        terms[index] if len(index) > 1 else terms.ravel()[index] if index else terms.reshape(())
    ),
    "tolist": lambda terms: [each.tolist() for each in terms] if terms.ndim else terms,
}
ATTRIBUTES: dict[str, Callable[..., Any]] = {
    "mT": np.matrix_transpose,
    "real": np.real,
    "imag": np.imag,
    "flat": np.ravel,
    "values": np.copy,
    "dtype": lambda terms: np.dtype(object),  # An array that is made with this dtype can hold terms.
}
MOST_UNPACKED = 1000


def unpacked(terms: Any, dtype: Any, caller: FrameType) -> Any:
    """An object array of scalar terms, on which the rest of NumPy is right, though slow."""
    refusals.refuse_conversion()
    if refusals.is_at(caller, "BINARY_SUBSCR"):
        raise refusals.not_an_index()
    if dtype is not None and np.dtype(dtype) != object:
        raise refusals.not_an_index() if np.dtype(dtype).kind in "iu" else refusals.not_a_number()
    # These callers leave the arithmetic to us if they see one opaque object: `matrix @ terms` for a sparse
    # matrix, and `series(terms)` for a class of numpy.polynomial.
    name = refusals.name_of(caller)
    whole = not terms.shape or name.startswith(("scipy.sparse", "numpy.polynomial.polyutils.mapdomain"))
    if terms.size > MOST_UNPACKED and not whole:
        raise InputError(
            f"Turning {terms._node} into a NumPy array would be very slow. Write A @ x for A.dot(x), "
            "np.stack([a, b]) for np.array([a, b]), x for np.asarray(x), and frame.to_numpy() for pandas data."
        )
    entries = np.empty(() if whole else terms.shape, object)
    for index in product(*map(range, entries.shape)):
        entries[index] = terms[index] if index else terms
    return entries
