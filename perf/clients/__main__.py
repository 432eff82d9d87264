"""Run Pyomo's and IDAES's own tests with psopt's command in Ipopt's place, and with Ipopt.

    python perf/clients [SUITE ...] [--ipopt PATH] [--linear-solver NAME] [--keep FOLDER]

Needs `pip install pyomo idaes-pse parameterized pytest`. conda-forge's package `ipopt` has Ipopt's command. It lacks
the HSL solvers that IDAES asks for, so give it `--linear-solver mumps`.
Many tests need the libraries that `pyomo build-extensions` and `idaes get-extensions` provide, and without them are
skipped or fail for both solvers.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import stand_in
from suites import SUITES

REPOSITORY = Path(__file__).resolve().parents[2]


def outcomes(suite: str, solver: str, command: Path, arguments: argparse.Namespace) -> dict[str, str]:
    """For each test that was not skipped, why it failed, or "" if it passed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calls = folder / "calls" if arguments.keep else None
        stand_in.install(folder, command, calls, arguments.linear_solver if SUITES[suite].package == "idaes" else None)
        environment = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "Agg"}
        # IDAES would put its own solvers first.
        environment |= {"IDAES_DATA": name, "OPENBLAS_NUM_THREADS": "1"}
        pytest = [sys.executable, "-m", "pytest", "-q", "--tb=line", "-p", "no:cacheprovider", "--junitxml=report.xml"]
        pytest.append("--continue-on-collection-errors")
        chosen = ["-k", arguments.k] if arguments.k else []
        subprocess.run([*pytest, *SUITES[suite].arguments(), *chosen], cwd=folder, env=environment, capture_output=True)
        if calls:
            print(f"{suite}: kept {stand_in.collect(calls, arguments.keep, solver)} files in {arguments.keep}")
        cases = ElementTree.parse(folder / "report.xml").iter("testcase")
    return {f"{case.get('classname')}.{case.get('name')}": _why(case) for case in cases if case.find("skipped") is None}


def _why(case: ElementTree.Element) -> str:
    faults = [*case.iter("failure"), *case.iter("error")]
    return (faults[0].get("message") or "failed").splitlines()[0][:150] if faults else ""


def show(suite: str, results: dict[str, dict[str, str]]) -> None:
    counts = [f"{solver} passes {list(each.values()).count('')} of {len(each)}" for solver, each in results.items()]
    print(f"{suite}: {', '.join(counts)}", flush=True)
    for test, why in results.get("psopt", {}).items():
        if why and not results.get("ipopt", {}).get(test):
            print(f"  {test}: {why}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; by default all")
    parser.add_argument("--ipopt", type=Path, help="Ipopt's command, to run beside psopt's")
    parser.add_argument("--linear-solver", metavar="NAME", help="takes the place of the one that IDAES asks for")
    parser.add_argument("--only", choices=("psopt", "ipopt"), help="run one solver, and keep the other's record")
    parser.add_argument("--record", type=Path, help="a JSON file of each test's outcome, which is added to")
    parser.add_argument("--keep", type=Path, help="a folder, outside the repository, for the .nl files")
    parser.add_argument("-k", help="choose tests, as in pytest")
    arguments = parser.parse_args()
    if arguments.keep and arguments.keep.resolve().is_relative_to(REPOSITORY):
        parser.error("the clients' models are not ours to publish: keep them outside the repository")
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    commands = {"ipopt": arguments.ipopt, "psopt": Path(sys.executable).with_name("psopt")}
    record = json.loads(arguments.record.read_text()) if arguments.record and arguments.record.exists() else {}
    for suite in arguments.suites or SUITES:
        results = record.setdefault(suite, {})
        for solver, command in commands.items():
            if command and arguments.only in (None, solver):
                results.setdefault(solver, {}).update(outcomes(suite, solver, command.absolute(), arguments))
        if arguments.record:
            arguments.record.write_text(json.dumps(record, indent=1))
        show(suite, results)


if __name__ == "__main__":
    main()
