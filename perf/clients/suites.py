"""The clients' own tests, as they are installed with each package."""

import importlib.util
from pathlib import Path
from typing import NamedTuple


class Suite(NamedTuple):
    package: str
    paths: tuple[str, ...]
    flags: tuple[str, ...] = ()

    def arguments(self) -> list[str]:
        found = importlib.util.find_spec(self.package)
        if not (found and found.origin):
            raise SystemExit(f"These tests need the package {self.package}.")
        return [*(str(Path(found.origin).parent / path) for path in self.paths), *self.flags]


# IDAES marks as `unit` the tests that call no solver.
SUITES = {
    "interfaces": Suite(
        "pyomo",
        (
            "solvers/tests/mip/test_ipopt.py",
            "solvers/tests/checks/test_ipopt.py",
            "contrib/solver/tests/solvers/test_solvers.py",
            "contrib/solver/tests/solvers/test_ipopt.py",
            "contrib/appsi/solvers/tests/test_persistent_solvers.py",
        ),
        ("-k", "ipopt"),
    ),
    "nonlinear": Suite(
        "pyomo",
        (
            "contrib/mpc/examples",
            "contrib/incidence_analysis/tests/test_scc_solver.py",
            "contrib/trustregion/tests/test_examples.py",
            "core/tests/unit/test_kkt.py",
            "dae/tests/test_initialization.py",
            "mpec/tests/test_nlp.py",
        ),
    ),
    "imported": Suite(
        "pyomo", ("contrib/ampl_function_demo/tests", "contrib/cspline_external/test", "contrib/aslfunctions/tests")
    ),
    "parmest": Suite("pyomo", ("contrib/parmest/tests",)),
    "idaes": Suite("idaes", ("models/unit_models", "models/flowsheets"), ("-m", "not unit")),
    "columns": Suite("idaes", ("models_extra/column_models",), ("-m", "not unit")),
}
