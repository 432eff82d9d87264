"""NumPy's functions on terms. Importing this package fills the table in `dispatch`.

They rest on a few general operations: moving entries (`moving`), joining (`building`), sums of products of chosen
pairs (`pairs`), running reductions (`running`), elimination (`elimination`) and reading a table (`tables`).
"""

from psopt.modeling.functions import (  # noqa: F401
    building,
    differences,
    filling,
    linear_algebra,
    moving,
    piecewise,
    polynomials,
    products,
    reductions,
    running,
    special,
    tables,
    ufunc_methods,
)
