import numpy as np

import psopt


def test_derivatives_that_are_called_constant_are():
    problem = psopt.Problem()
    x, price = problem.variables("x", 20), problem.parameters("price", 2.0)
    t = problem.variables("t", 2)
    problem.minimize(t[0] + x[0] ** 2 + price * x[1])
    problem.constrain("curved", x[0] * x[1] + 3 * x[2] + x[0] == t[0])
    problem.constrain("priced", price * x[3] + x[4] <= 1)
    problem.constrain("group", x[5:].sum() ** 2 + t[1] <= 1)
    problem.constrain("kink", abs(x[2]) + t[1] <= 1)
    model = problem.compile()
    gradient, jacobian = model.varying_derivatives()
    first, second = np.linspace(-2, -1, 22), np.linspace(1, 3, 22)
    assert np.array_equal(gradient, model.gradient(first) != model.gradient(second))
    assert np.array_equal(jacobian, model.jacobian(first).data != model.jacobian(second).data)


def test_products_are_recognized_however_they_are_written():
    problem = psopt.Problem()
    a, b, free = problem.variables("a", 2, lower=0), problem.variables("b", 2, lower=0), problem.variables("free", 2)
    products = [a[0] * b[0] == 0, -3 * (a[0] - 1) * np.exp(b[1]) >= 0, a @ b <= 0, free[0] * free[1] == 0]
    others = [a[0] * b[0] <= 1, a[0] * b[0] == a[1], a[0] * b[0] == a[1] * b[1], a @ free == 0, a[0] * a[0] <= 0]
    for number, relation in enumerate(products + others):
        problem.constrain(f"row{number}", relation)
    problem.constrain("pairs", psopt.complements(a, np.ones((2, 2)) @ free - 1))
    assert problem.compile().product_rows().tolist() == [0, 1, 2, 3, 13, 14]
