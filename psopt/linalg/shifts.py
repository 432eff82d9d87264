"""Algorithm IC of Wächter and Biegler (2006), for every rule that shifts the Hessian until the inertia is right."""

FIRST_SHIFT, SMALLEST_SHIFT, LARGEST_SHIFT = 1e-4, 1e-20, 1e40
"""delta_w^0, delta_w^min and delta_w^max."""
SHIFT_FALL, SHIFT_GROWTH, FIRST_SHIFT_GROWTH = 3.0, 8.0, 100.0
"""1 / kappa_w^-, kappa_w^+, and the latter while there is no earlier shift to go by."""
