"""What a model cannot say, and what to write instead."""

import opcode
import re
import sys
from collections.abc import Iterable
from types import FrameType, FunctionType

from psopt.errors import InputError

IN_GENERAL = (
    "it with arithmetic, np.where and functions such as np.exp, np.log, np.sqrt and those of psopt.special, or wrap "
    "your own code in @psopt.opaque_element"
)
FILLING = (
    "Make the array with np.zeros_like(terms) or np.zeros(shape, like=terms), which can be assigned to, or join the "
    "parts with np.stack or np.block."
)

_ADVICE = {
    "max amax nanmax ptp": (
        "a variable t with the rows x <= t, or the smooth psopt.special.logsumexp(x). psopt.special.softmax needs no "
        "shift by the maximum, and np.maximum(a, b) compares two arrays"
    ),
    "min amin nanmin": (
        "a variable t with the rows x >= t, or the smooth -psopt.special.logsumexp(-x). np.minimum(a, b) compares "
        "two arrays"
    ),
    "sort argsort lexsort partition argpartition sort_complex": (
        "the order as rows, np.diff(x) >= 0. The sum of the k largest entries is the least k * t + s.sum() over "
        "variables t and s >= 0 with the rows s >= x - t"
    ),
    "median nanmedian percentile nanpercentile quantile nanquantile": (
        "a variable t that minimizes (q * above + (1 - q) * below).sum(), with variables above, below >= 0 and the "
        "rows x - t == above - below"
    ),
    "argmax argmin nanargmax nanargmin": "smooth weights, psopt.special.softmax(sharpness * x), in place of an index",
    "nonzero flatnonzero argwhere where extract compress trim_zeros unique unique_all unique_counts unique_inverse "
    "unique_values isin intersect1d union1d setdiff1d setxor1d": (
        "np.where(condition, a, b), since a shape cannot depend on variables"
    ),
    "histogram histogram2d histogramdd histogram_bin_edges": (
        "np.bincount(bins, weights=terms) for fixed bins, or smooth counts from scipy.special.expit"
    ),
    "eig eigh eigvals eigvalsh": (
        "variables w and V with the rows A @ V == V * w and V.T @ V == np.eye(n). To keep A definite, write it as "
        "L @ L.T; np.trace and np.linalg.det give the sum and the product of the eigenvalues"
    ),
    "svd svdvals cond matrix_rank": (
        "the factors as variables, A == U @ V.T. The least (U**2).sum() + (V**2).sum() is twice the nuclear norm; "
        "np.linalg.norm(A) is the Frobenius norm"
    ),
    "roots": "a variable r with the row np.polyval(p, r) == 0",
    "fft ifft rfft irfft hfft ihfft fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn": (
        "the real and imaginary parts apart: F.real @ x and F.imag @ x, with F = np.fft.fft(np.eye(n)); or np.convolve"
    ),
    "array_equal array_equiv allclose": "rows, such as problem.constrain(name, a == b)",
    "arange": "np.linspace(start, stop, count), or start + step * np.arange(count)",
    "scipy.sparse": "the entries as a vector, and use psopt.add_at(rows, entries * x[columns], size) for a product",
    "spsolve": "the solution as variables u with the rows A @ u == b",
    "det slogdet inv solve cholesky qr lstsq pinv norm": "np.linalg.{name}",
    "cho_factor cho_solve lu lu_factor lu_solve solve_triangular solve_banded": (
        "np.linalg.solve, or for a large system the solution as variables u with the rows A @ u == b"
    ),
    "expm": "np.linalg.matrix_power(np.eye(n) + B + B @ B / 2 + B @ B @ B / 6, k), with B = A / k small",
    "logsumexp softmax log_softmax polygamma multigammaln factorial comb": "psopt.special.{name}",
    "scipy.stats": (
        "psopt.special.norm, which has the methods of scipy.stats.norm, or the formula with gammaln, betaln and xlogy "
        "from scipy.special"
    ),
    "scipy.interpolate": "psopt.special.spline(fitted)(x) for a spline of data, or np.interp",
    "scipy.signal scipy.ndimage": "np.convolve, np.lib.stride_tricks.sliding_window_view, or a sparse matrix @ terms",
    "scipy.spatial": "it with broadcasting, such as np.linalg.norm(p[i] - p[j], axis=-1) for index arrays i and j",
    "scipy.integrate": "the states as variables, with a row for each step; np.trapezoid and np.cumsum add samples up",
}
ADVICE = {name: advice for names, advice in _ADVICE.items() for name in names.split()}

TAKING_OBJECTS = re.compile(
    r"scipy\.(optimize|constants)\..*|scipy\.sparse\.(dot|__(?!init)\w+)"
    r"|scipy\.integrate\.(trapezoid|simpson|romb|cumulative_\w+)|scipy\.stats\.[ghpt]mean"
    r"|scipy\.linalg\.(norm|block_diag|toeplitz|hankel|khatri_rao|kron)"
    r"|scipy\.spatial\.(euclidean|sqeuclidean|minkowski|cityblock|mahalanobis)"
)
"""The parts of SciPy that compute with an array of objects as they do with numbers."""
NEEDING_NUMBERS = re.compile(
    r"numpy\.linalg\._linalg\.(det|slogdet|inv|solve|cholesky|qr|lstsq|pinv|svd|eig\w*)|numpy\.polynomial\.\w+\.([a-z]*fit)"
)
"""These parts of NumPy would go on to a TypeError about types, without asking the terms."""
LIBRARIES = ("scipy.", "numpy.", "psopt.")


def unsupported(name: str) -> InputError:
    """`name` may be qualified. Advice is by the function, or else by its package."""
    name = name.lstrip("_")
    package, last = ".".join(name.split(".")[:2]), name.rpartition(".")[2]
    advice = ADVICE.get(last, ADVICE.get(package, IN_GENERAL)).replace("{name}", last)
    return InputError(f"psopt cannot differentiate {name}. Instead, write {advice}.")


def refuse_scipy_call(frames: Iterable[FrameType]) -> None:
    """Raise if the user called a function of SciPy that needs numbers. The innermost frame comes first."""
    called = None
    for frame in frames:
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(LIBRARIES):
            break
        if module.startswith("scipy."):
            called = _function_of(frame) or called
    if called and not TAKING_OBJECTS.fullmatch(called):
        raise unsupported(called)


def _function_of(frame: FrameType) -> str | None:
    module, name, owner = frame.f_globals["__name__"], frame.f_code.co_name, frame.f_locals.get("self")
    for free in frame.f_code.co_freevars:  # A decorator's wrapper holds the function that the user named.
        if isinstance(wrapped := frame.f_locals.get(free), FunctionType) and not wrapped.__name__.startswith(
            ("_", "<")
        ):
            module, name = wrapped.__module__, wrapped.__name__
            break
    package = ".".join(module.split(".")[:2])
    if owner is not None and package != "scipy.sparse":
        label = getattr(getattr(owner, "dist", owner), "name", None) or type(owner).__name__.removesuffix("_gen")
        name = label if name.startswith("__") else f"{label}.{name}"
    return None if package == "scipy._lib" else f"{package}.{name}"


def refuse_conversion() -> None:
    frames, frame = [], sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(LIBRARIES):
        frames.append(frame)
        frame = frame.f_back
    refuse_scipy_call(frames)
    for frame in frames:
        if found := NEEDING_NUMBERS.fullmatch(name_of(frame)):
            raise InputError(
                f"NumPy's {found[1] or found[2]} turns terms into an array of objects, which it cannot take. "
                "Instead, write np.block([[a, b], [c, d]]) or np.stack([a, b]) for a list, and np.polyfit for a fit."
            )


def not_a_number() -> InputError:
    return InputError(
        "A variable, or an element's array argument, has no one value, so it cannot become a number or an entry of an "
        f"array of numbers. {FILLING} Write np.sin(x) for math.sin(x), and scipy.special.erf(x) for math.erf(x). Code "
        "that needs numbers can be wrapped in @psopt.opaque_element."
    )


def not_an_index() -> InputError:
    return InputError(
        "An index or a count cannot depend on variables. Write np.where(condition, a, b) to choose, and np.interp or "
        "psopt.special.spline to look a value up in a table."
    )


def is_at(frame: FrameType, *instructions: str) -> bool:
    """Whether the frame is running one of these instructions of Python's byte code."""
    return opcode.opname[frame.f_code.co_code[frame.f_lasti]] in instructions


def name_of(frame: FrameType) -> str:
    return f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
