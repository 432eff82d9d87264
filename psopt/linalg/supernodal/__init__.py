"""Our own multifrontal LDL^T with threshold pivoting, for heavy indefinite factors."""
