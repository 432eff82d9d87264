"""What every layer stands on: array types, sparse matrices, compiled loops, threads, limits and tables."""
