"""Ipopt's options about scaling, as `solve` takes them."""

import numpy as np
from numpy.typing import ArrayLike

from psopt.adapters.ipopt.options import Options
from psopt.solving.units import Scales

Scaling = tuple[float | None, ArrayLike | None, ArrayLike | None]
"""The user's factors for the objective, the variables and the rows."""


def scaling_of(options: Options, scaling: Scaling | None) -> tuple[float, bool | Scales]:
    """The sign of the objective's factor, and the value for `scale`.

    psopt's own scaling would undo any factor, so the factors' sizes count only in its place.
    """
    method, factor = options["nlp_scaling_method"], options["obj_scaling_factor"]
    objective, variables, rows = scaling if scaling and method == "user-scaling" else (None, None, None)
    factor *= 1.0 if objective is None else objective
    has_factors = any(each is not None for each in (objective, variables, rows))
    is_automatic = method != "none" and not has_factors if options["scale"] is None else options["scale"]
    if is_automatic or (abs(factor) == 1.0 and not has_factors):
        return factor, is_automatic
    sizes = [1.0 if each is None else np.abs(np.asarray(each, float)) for each in (variables, rows)]
    return factor, Scales(objective=abs(factor), variables=sizes[0], rows=sizes[1])
