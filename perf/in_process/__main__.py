"""Run the clients' own tests, as installed, with psopt's adapters in Ipopt's place and with Ipopt.

    python perf/in_process [SUITE ...] [--only psopt|ipopt] [--ipopt PATH] [-k WORDS]

Needs the extra `perf`, and `pip install pytest idaes-pse`. Pyomo and IDAES need a command for Ipopt's side.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

SUITES = {
    "cyipopt": ("cyipopt", "tests", ""),
    "cvxpy": ("cvxpy", "tests/nlp_tests", "not (knitro or uno or copt)"),
    "pyomo": ("pyomo", "contrib/solver/tests/solvers/test_solvers.py", "ipopt"),
    "parmest": ("pyomo", "contrib/parmest/tests/test_parmest.py", ""),
    "idaes": ("idaes", "models/flowsheets", ""),
}
"""The package, its tests, and which of them."""


def outcomes(suite: str, solver: str, arguments: argparse.Namespace) -> dict[str, str]:
    """For each test that was not skipped, why it failed, or "" if it passed."""
    package, path, words = SUITES[suite]
    found = importlib.util.find_spec(package)
    if not (found and found.origin):
        raise SystemExit(f"These tests need the package {package}.")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.ipopt:
            Path(folder, "ipopt").symlink_to(arguments.ipopt.absolute())
        paths = {"PATH": folder, "PYTHONPATH": str(Path(__file__).resolve().parent)}
        environment = os.environ | {name: f"{each}{os.pathsep}{os.getenv(name, '')}" for name, each in paths.items()}
        environment |= {"MPLBACKEND": "Agg", "IDAES_DATA": folder, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "pytest", "--tb=line", "-p", "no:cacheprovider", "--junitxml=report.xml"]
        command += ["-p", f"replace_{package}"] if solver == "psopt" else []
        command += ["-k", " and ".join(f"({each})" for each in (words, arguments.k) if each)]
        subprocess.run([*command, Path(found.origin).parent / path], cwd=folder, env=environment, capture_output=True)
        cases = ElementTree.parse(Path(folder, "report.xml")).iter("testcase")
    faults = {case: [*case.iter("failure"), *case.iter("error")] for case in cases if case.find("skipped") is None}
    return {
        f"{case.get('classname', '').rpartition('.')[2]}.{case.get('name')}": _words(each)
        for case, each in faults.items()
    }


def _words(faults: list[ElementTree.Element]) -> str:
    return " ".join((faults[0].get("message") or "failed").split())[:200] if faults else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; by default all")
    parser.add_argument("--only", choices=("psopt", "ipopt"))
    parser.add_argument("--ipopt", type=Path, help="Ipopt's command, if it is not on the PATH")
    parser.add_argument("-k", default="", help="choose tests, as in pytest")
    arguments = parser.parse_args()
    for suite in set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {suite}")
    for suite in arguments.suites or SUITES:
        results = {
            each: outcomes(suite, each, arguments) for each in ("ipopt", "psopt") if arguments.only in (None, each)
        }
        counts = [f"{name} passes {list(each.values()).count('')} of {len(each)}" for name, each in results.items()]
        print(f"{suite}: {', '.join(counts)}", flush=True)
        for test, why in results.get("psopt", {}).items():
            if why:
                print(f"  {test}{' (Ipopt fails too)' if results.get('ipopt', {}).get(test) else ''}: {why}")


if __name__ == "__main__":
    main()
