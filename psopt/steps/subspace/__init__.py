"""The trust-region subproblem over bounds: a Cauchy point, then a direct or an iterative improvement."""
