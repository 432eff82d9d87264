"""The further models once more, entry by entry in CasADi, as a source of optima that shares no code with psopt.

`python tests/problems/peer_models.py` solves them with Ipopt and prints the table in test_more_models.py.
"""

from itertools import combinations, pairwise, product
from math import cos, hypot, inf, pi, sin, sqrt

import casadi as ca


class Peer:
    def __init__(self):
        self.variables, self.rows = [], []

    def variable(self, start=0.0, lower=-inf, upper=inf):
        self.variables.append((ca.SX.sym("v"), start, lower, upper))
        return self.variables[-1][0]

    def row(self, value, lower=0.0, upper=0.0):
        self.rows.append((value, lower, upper))

    def trapezoid(self, states, rates, step):
        for (a, rate_a), (b, rate_b) in pairwise(zip(states, rates, strict=True)):
            self.row(b - a - step / 2 * (rate_a + rate_b))

    def path(self, n, guess, first=None, last=None, lower=-inf, upper=inf):
        ends = {k: value for k, value in ((0, first), (n, last)) if value is not None}
        return [ends[k] if k in ends else self.variable(guess(k / n), lower, upper) for k in range(n + 1)]

    def minimum(self, objective):
        x, start, lower, upper = zip(*self.variables, strict=True)
        rows, low, high = zip(*self.rows, strict=True) if self.rows else ([], [], [])
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}}
        solver = ca.nlpsol("peer", "ipopt", {"x": ca.vertcat(*x), "f": objective, "g": ca.vertcat(*rows)}, options)
        found = solver(x0=start, lbx=lower, ubx=upper, lbg=low, ubg=high)
        assert solver.stats()["success"], solver.stats()["return_status"]
        return float(found["f"])


def polygon(p, n):
    r = [p.variable(4 * i * (n + 1 - i) / (n + 1) ** 2, 0, 1) for i in range(1, n)] + [0]
    a = [p.variable(pi * i / n, 0, pi) for i in range(1, n)] + [pi]
    points = [(length * ca.cos(angle), length * ca.sin(angle)) for length, angle in zip(r, a, strict=True)]
    for first, second in pairwise(a):
        p.row(second - first, 0, inf)
    for (x, y), (u, v) in combinations(points, 2):
        p.row((x - u) ** 2 + (y - v) ** 2, -inf, 1)
    return -p.minimum(-sum(x * v - y * u for (x, y), (u, v) in pairwise(points)) / 2)


def camshape(p, n):
    turn = 2 * pi / (5 * (n + 1))
    r = {-1: 1, 0: 1, **{i: p.variable(1.5, 1, 2) for i in range(1, n + 1)}, n + 1: 2}
    r[n + 2] = r[n]
    for i in range(n + 2):
        p.row(2 * r[i - 1] * r[i + 1] * cos(turn) - r[i] * (r[i - 1] + r[i + 1]), -inf, 0)
    for i in range(n + 1):
        p.row((r[i + 1] - r[i]) / turn, -1.5, 1.5)
    return -p.minimum(-pi / n * sum(r[i] for i in range(1, n + 1)))


def steering(p, n):
    time, angles = p.variable(1, 0), p.path(n, lambda t: 0, lower=-pi / 2, upper=pi / 2)
    u, v = p.path(n, lambda t: 45 * t, 0, 45), p.path(n, lambda t: 0, 0, 0)
    p.trapezoid(p.path(n, lambda t: 0, 0), u, time / n)
    p.trapezoid(p.path(n, lambda t: 5 * t, 0, 5), v, time / n)
    p.trapezoid(u, [100 * ca.cos(each) for each in angles], time / n)
    p.trapezoid(v, [100 * ca.sin(each) for each in angles], time / n)
    return p.minimum(time)


def robot(p, n):
    time, rho = p.variable(1, 0), p.path(n, lambda t: 4.5, 4.5, 4.5, 0, 5)
    theta = p.path(n, lambda t: 2 * pi / 3 * t * t, 0, 2 * pi / 3, -pi, pi)
    phi = p.path(n, lambda t: pi / 4, pi / 4, pi / 4, 0, pi)
    about_phi = [((5 - each) ** 3 + each**3) / 3 for each in rho]
    about_theta = [each * ca.sin(angle) ** 2 for each, angle in zip(about_phi, phi, strict=True)]
    for state, inertia, speed in ((rho, [5] * (n + 1), 0), (theta, about_theta, 4 * pi / 3), (phi, about_phi, 0)):
        rates = p.path(n, lambda t, speed=speed: speed * t, 0, 0)
        p.trapezoid(state, rates, time / n)
        p.trapezoid(rates, [p.variable(0, -1, 1) / each for each in inertia], time / n)
    return p.minimum(time)


def catalyst(p, n):
    u, a, b = p.path(n, lambda t: 0, lower=0, upper=1), p.path(n, lambda t: 1, 1), p.path(n, lambda t: 0, 0)
    p.trapezoid(a, [u[k] * (10 * b[k] - a[k]) for k in range(n + 1)], 1 / n)
    p.trapezoid(b, [u[k] * (a[k] - 10 * b[k]) - (1 - u[k]) * b[k] for k in range(n + 1)], 1 / n)
    return -p.minimum(a[n] + b[n] - 1)


def bearing(p, n):
    hx, hy, energy = 2 * pi / (n + 1), 20 / (n + 1), 0
    inner = {place: p.variable(1, 0) for place in product(range(1, n + 1), repeat=2)}
    for i, j in product(range(n + 1), repeat=2):
        for corners in (((i, j), (i + 1, j), (i, j + 1)), ((i + 1, j + 1), (i, j + 1), (i + 1, j))):
            v = [inner.get(each, 0) for each in corners]
            weight = sum((1 + 0.1 * cos(k * hx)) ** 3 for k, _ in corners) / 3
            energy += hx * hy / 4 * weight * (((v[1] - v[0]) / hx) ** 2 + ((v[2] - v[0]) / hy) ** 2)
    return p.minimum(energy - hx * hy * sum(0.1 * sin(i * hx) * v for (i, _), v in inner.items()))


def powell(p, n):
    x, total = [None] + [p.variable([1, 3, -1, 0][i % 4]) for i in range(1, n + 1)], 0
    for i in range(2, n - 1, 2):
        total += (x[i - 1] + 10 * x[i]) ** 2 + 5 * (x[i + 1] - x[i + 2]) ** 2
        total += (x[i] - 2 * x[i + 1]) ** 4 + 10 * (x[i - 1] - x[i + 2]) ** 4
    p.row(3 * x[1] ** 3 + 2 * x[2] - 5 + ca.sin(x[1]) ** 2 - ca.sin(x[2]) ** 2)
    p.row(4 * x[n - 1] - x[n - 1] * ca.exp(x[n - 1] - x[n]) - 3)
    return p.minimum(total)


def broyden(p, n):
    x = [0] + [p.variable(-1) for _ in range(n)] + [0]
    for k in range(3, n - 1):
        own = 8 * x[k] * (x[k] ** 2 - x[k - 1]) - 2 * (1 - x[k]) + 4 * (x[k] - x[k + 1] ** 2)
        p.row(own + x[k - 1] ** 2 - x[k - 2] + x[k + 1] - x[k + 2] ** 2)
    return p.minimum(sum(ca.fabs((3 - 2 * x[i]) * x[i] - x[i - 1] - x[i + 1] + 1) ** (7 / 3) for i in range(1, n + 1)))


def brown(p, n):
    x = [p.variable((-1) ** (i + 1)) for i in range(n)]
    for k in range(n - 2):
        p.row((3 - 2 * x[k + 1]) * x[k + 1] + 1 - x[k] - 2 * x[k + 2])
    squares = [each**2 for each in x]
    return p.minimum(sum(squares[i] ** (squares[i ^ 1] + 1) for i in range(n)))


def furnace(p, n):
    h, total = 1 / (n + 1), 0
    y = {place: p.variable(0, upper=1.6) for place in product(range(1, n + 1), repeat=3)}
    for (i, j, k), here in y.items():
        u = p.variable(10, 0, 60)
        near = [place for d in (-1, 1) for place in ((i + d, j, k), (i, j + d, k), (i, j, k + d))]
        p.row(sum(here - y.get(place, 0) for place in near) / h**2 + here**4 - u)
        wanted = 2 * sin(pi * i * h) * sin(pi * j * h) * sin(pi * k * h) * (1 + i * j * h * h)
        total += (here - wanted) ** 2 + 1e-4 * u**2
    return p.minimum(total) * h**3 / 2


def sensors(p, n):
    true = {
        (i, j): (i + 0.3 * sin(1.7 * (i * n + j)), j + 0.3 * cos(2.9 * (i * n + j))) for i in range(n) for j in range(n)
    }
    at = {(i, j): true[i, j] if {i, j} <= {0, n - 1} else (p.variable(i), p.variable(j)) for i, j in true}
    total = 0
    for (i, j), (di, dj) in product(true, [(-1, 0), (0, -1), (-1, -1), (-1, 1)]):
        if (other := (i + di, j + dj)) in true:
            noise = 0.02 * sin(0.7 * (i * n + j) + 1.3 * (other[0] * n + other[1]))
            measured = hypot(true[i, j][0] - true[other][0], true[i, j][1] - true[other][1]) + noise
            total += (ca.sqrt((at[i, j][0] - at[other][0]) ** 2 + (at[i, j][1] - at[other][1]) ** 2) - measured) ** 2
    return p.minimum(total)


def portfolio(p, n):
    w = {k: p.variable(1 / n, 0, 5 / n) for k in range(1, n + 1)}
    variance = sum((0.04 + 0.03 * cos(2.3 * k)) * w[k] ** 2 for k in w)
    for factor in range(2, 10):
        exposure = p.variable()
        p.row(exposure - sum(0.1 * (cos(sqrt(factor) * k) + 0.3) * w[k] for k in w))
        variance += exposure**2
    p.row(sum(w.values()) - 1)
    gain = sum((0.066 + 0.04 * sin(0.9 * k) + 0.02 * cos(sqrt(2) * k)) * w[k] - 0.005 * n * w[k] ** 2 for k in w)
    return -p.minimum(2 * ca.sqrt(variance) - gain)


SIZES = {
    **{bearing: 50, brown: 1000, broyden: 1000, camshape: 200, catalyst: 200, furnace: 10},
    **{polygon: 6, portfolio: 500, powell: 1000, robot: 200, sensors: 30, steering: 200},
}

if __name__ == "__main__":
    for model, size in SIZES.items():
        print(f'    "{model.__name__}": ({size}, {model(Peer(), size):.11g}),', flush=True)
