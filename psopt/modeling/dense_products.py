"""Finding the products with dense data that BLAS should form."""

from psopt.assembly.structure import DenseProduct
from psopt.modeling.matrices import Dense
from psopt.modeling.nodes import Kind, Node, is_linear

SMALLEST = 10_000
"""With fewer terms than this, the Python around BLAS costs more than it saves."""
NARROWEST = 5
"""With fewer columns than this, the sums are as quick."""
SPARSEST = 0.2
"""A table with a smaller share of nonzeros is quicker as a sparse matrix."""
FLATTEST = 0.5
"""With fewer rows for each column the Hessian has a low rank, and its groups are better kept apart."""


def dense_products(order: list[Node], n: int) -> dict[Node, DenseProduct]:
    """Those of `table @ variables` that enter a nonlinear function. Their entries are numbered on from n."""
    candidates = [node for node in order if isinstance(node.payload, Dense) and _suits_blas(node, node.payload)]
    if not candidates or any(node.kind is Kind.OPAQUE for node in order):  # Differences need the sums' bounds.
        return {}
    bent: set[Node] = set()
    for node in reversed(order):
        if node in bent or (node.kind is Kind.APPLY and not is_linear(node)):
            bent.update(node.operands)
    found = {}
    for node in filter(bent.__contains__, candidates):
        variables = node.operands[0].payload.reshape(-1, node.payload.columns)
        found[node] = DenseProduct(node.payload.table, variables, slice(n, n + node.size))
        n += node.size
    return found


def _suits_blas(node: Node, matrix: Dense) -> bool:
    rows, length = matrix.table.shape
    if node.operands[0].kind is not Kind.VARIABLE or length < NARROWEST or rows < FLATTEST * length:
        return False
    return matrix.nnz >= max(SMALLEST, SPARSEST * matrix.table.size * matrix.columns)
