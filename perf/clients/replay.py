"""Solve again, in one process, the files that `perf/clients --keep` collected and Ipopt solved.

python perf/clients/replay.py FOLDER [--match TEXT] [--every K] [--time-limit SECONDS]
"""

import argparse
import contextlib
import io
import json
import re
import shutil
import tempfile
from pathlib import Path
from time import process_time
from typing import Any

from psopt.command.dispatch import dispatch

SOLVED = (0, 1)
"""The values of `solve_result_num` at a solution and at the acceptable level."""


def replayed(file: Path, options: list[str]) -> dict[str, Any]:
    """The option file of a call is gone, so only the options of its command line count."""
    words = [each for each in options if not each.startswith(("option_file_name", "output_file"))]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        stub, began = Path(shutil.copy(file, folder)), process_time()
        if dispatch([str(stub), "-AMPL", *words, "print_level=0"], as_ipopt=True):
            return {"code": None, "iterations": 0, "seconds": 0.0, "message": "refused"}
        text = stub.with_suffix(".sol").read_text()
    return {
        "code": int(re.findall(r"objno -?\d+ (\d+)", text)[0]),
        "iterations": int(next(iter(re.findall(r"after (\d+) iterations", text)), 0)),
        "seconds": process_time() - began,
        "message": " ".join(text.splitlines()[:2]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--match", default="", metavar="TEXT", help="only the files whose names hold this")
    parser.add_argument("--every", type=int, default=1, metavar="K", help="only every K-th file")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")
    parser.add_argument("--out", type=Path, help="write a line of JSON for each file")
    arguments = parser.parse_args()
    records = {each["name"]: each for each in map(json.loads, (arguments.folder / "ipopt.jsonl").open())}
    names = sorted(name for name, each in records.items() if each["code"] in SOLVED and arguments.match in name)
    outcomes = []
    for name in names[:: arguments.every]:
        options = [f"max_wall_time={arguments.time_limit}", *records[name]["options"]]
        outcome = {"name": name, "ipopt": records[name]["iterations"] or 0}
        outcomes.append(outcome := outcome | replayed(arguments.folder / f"{name}.nl", options))
        if outcome["code"] not in SOLVED:
            print(f"{name}, {outcome['ipopt']:.0f} iterations of Ipopt: {outcome['message']}", flush=True)
    if arguments.out:
        arguments.out.write_text("".join(json.dumps(each) + "\n" for each in outcomes))
    solved = [each for each in outcomes if each["code"] in SOLVED]
    ours, theirs = (sum(each[key] for each in solved) for key in ("iterations", "ipopt"))
    print(f"psopt solves {len(solved)} of {len(outcomes)}, in {ours} iterations to Ipopt's {theirs:.0f}")


if __name__ == "__main__":
    main()
