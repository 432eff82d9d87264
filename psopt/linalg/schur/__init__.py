"""An augmented system whose blocks live in several processes, joined by a Schur complement on the shared variables.

    [ K   B ] [u]   [r]          S = C - B^T K^-1 B,    S s = t - B^T K^-1 r,    K u = r - B s
    [ B^T C ] [s] = [t]

K is block diagonal. S, C and t are sums over the processes, and the inertia is that of K plus that of S.
"""
