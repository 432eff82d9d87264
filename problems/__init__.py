"""Ready-made models. Each module has a `build(**settings)` that returns a problem.

Those of many cases also have `together(**settings)`, which returns the arguments of `psopt.solve_together`.
"""

NAMES = (
    *("acopf", "bearing", "brown", "broyden", "camshape", "capacity", "catalyst", "chain", "choice", "claims"),
    *("control", "crane", "electrons", "fishing", "furnace", "minsurf", "polygon", "portfolio", "powell", "ratings"),
    *("road", "robot", "rocket", "rosentrig", "scopf", "sensors", "steering", "torsion"),
)
