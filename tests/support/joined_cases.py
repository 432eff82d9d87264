"""Cases solved together on threads, which start at once, and the same cases written as one problem."""

import faulthandler
import functools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np

import psopt
from psopt.together import link


def guarded_dumps(*request):
    """A request from inside a `cached_property` would leave the other threads waiting for its lock."""
    frame = sys._getframe()
    while frame := frame.f_back:
        assert frame.f_code is not functools.cached_property.__get__.__code__, "use psopt.basics.caching.cached"
    return pickle.dumps(*request)


GUARDED = mock.Mock(dumps=guarded_dumps, loads=pickle.loads, HIGHEST_PROTOCOL=pickle.HIGHEST_PROTOCOL)


def on_threads(problem, cases, shared, weights=None, workers=3, **options):
    faulthandler.dump_traceback_later(600, exit=True, file=sys.__stderr__)
    try:
        with ThreadPoolExecutor(workers) as threads, mock.patch.object(link, "pickle", GUARDED):
            return psopt.solve_together(problem, cases, shared, weights, threads, **options)
    finally:
        faulthandler.cancel_dump_traceback_later()


class Statement:
    """`first(problem)` declares the shared block "s". `second(problem, s, case, tag)` gives a case's objective."""

    def __init__(self, first, second, cases, weights=None, goal="minimize"):
        self.first, self.second, self.cases, self.weights, self.goal = first, second, cases, weights, goal

    def one(self, case):
        problem = psopt.Problem()
        getattr(problem, self.goal)(self.second(problem, self.first(problem), case, ""))
        return problem

    def whole(self):
        problem = psopt.Problem()
        shared, count = self.first(problem), len(self.cases)
        weights = np.full(count, 1 / count) if self.weights is None else self.weights
        terms = [weights[k] * self.second(problem, shared, case, f" {k}") for k, case in enumerate(self.cases)]
        getattr(problem, self.goal)(sum(terms))
        return problem

    def together(self, **options):
        one = Statement(self.first, self.second, None, goal=self.goal).one
        return on_threads(one, self.cases, ["s"], self.weights, **options)


def newsvendor():
    """For demands d, the mean of `s + (s - d)**2` is least at `s = mean(d) - 1/2`."""
    problem = psopt.Problem()
    sold = problem.variables("sold", 2, lower=0.0)
    stock = problem.variables("stock", lower=0.0)
    demand = problem.parameters("demand", 1.0)
    problem.minimize(stock + (sold.sum() - demand) ** 2 + (sold[0] - sold[1]) ** 2)
    problem.constrain("all", sold.sum() == stock)
    return problem


DEMANDS = [{"demand": each} for each in (1.0, 2.0, 3.0, 6.0)]
