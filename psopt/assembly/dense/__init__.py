"""Models that apply a nonlinear function to `X @ w`, for a large dense table X.

The elements take the entries of such products as further variables, and are sparse in those. With L for the linear map
from x to all these variables, the model's gradient is `L^T g`, its Jacobian `J L` and its Hessian `L^T H L`. BLAS
forms them, and X is never stored as a sparse matrix.
"""
