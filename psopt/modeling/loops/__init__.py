"""Lowering for graphs of many small nodes, as a Python loop makes them.

Array operations would cost far more for each node than its few entries are worth. So the graph is unrolled into
a table of scalars, compiled passes cut that into terms, and terms of one shape are rolled up into one piece. A
loop's body is then differentiated once, however often it ran.
"""
