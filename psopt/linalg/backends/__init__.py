"""The factorizations without fronts: LAPACK, CHOLMOD, and LDL^T a row at a time."""
