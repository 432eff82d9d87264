"""The speed suite: `python perf/suite run`, `report` and `compare`. Run it on a quiet Linux machine."""

import argparse
import sys
from pathlib import Path

import measures
import runs
from catalogue import MODELS, SIZES
from comparison import compare
from processes import HERE, Record, byte_compile, setting
from tables import NAMES, chart, report

PARTS = ("models", "small", "loop", "start", "scale")


def parsed() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python perf/suite", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="measure psopt beside its peers, and write JSON")
    run.add_argument("--out", type=Path, default=Path("perf/results/suite.json"))
    run.add_argument("--peers", nargs="*", choices=NAMES, default=list(NAMES), help="any peer brings Ipopt with it")
    run.add_argument("--peers-from", type=Path, metavar="RUN", help="take their times on the models from this run")
    run.add_argument("--only-models", action="store_const", const=["models"], dest="parts", help="--parts models")
    shown = commands.add_parser("report", help="print the tables of a run")
    shown.add_argument("run", type=Path)
    shown.add_argument("--chart", metavar="FILE")
    both = commands.add_parser("compare", help="exit with 1 if NEW is slower than OLD, or needs more steps")
    both.add_argument("old", metavar="OLD", help="a git revision, or the folder of a checkout")
    both.add_argument("new", metavar="NEW", nargs="?", default=".")
    for command, repeats, parts in ((run, 3, PARTS), (both, 5, PARTS[:-1])):
        command.add_argument("--parts", nargs="+", choices=parts)
        command.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
        command.add_argument("--size", choices=SIZES, default="benchmark")
        command.add_argument("--repeats", type=int, default=repeats)
        command.add_argument("--files", type=Path, metavar="FOLDER", help=".nl files, as further small problems")
        command.add_argument("--every", type=int, default=1, metavar="K", help="only every K-th of those")
        command.set_defaults(parts=parts)
    return parser.parse_args()


def files_of(arguments: argparse.Namespace) -> list[str]:
    if not arguments.files:
        return []
    if not (files := sorted(arguments.files.resolve().glob("*.nl"))):
        raise SystemExit(f"There are no .nl files in {arguments.files}.")
    return [str(path) for path in files[:: arguments.every]]


def measured_run(arguments: argparse.Namespace) -> Record:
    """The file is written after each part, so that one that fails takes no other with it."""
    byte_compile(HERE.parents[1])
    run: Record = {"setting": setting(), "size": arguments.size, "models": {}}
    models, files = arguments.models if "models" in arguments.parts else [], files_of(arguments)
    stored = runs.stored_peers(arguments.peers_from, run, models) if arguments.peers_from else {}
    for name in models:
        record = measures.one_model(name, arguments.size, [] if stored else arguments.peers, arguments.repeats)
        run["models"][name] = record | ({"peers": stored[name]} if stored else {})
        runs.save(run, arguments.out)
    with_peer, repeats = bool(arguments.peers), arguments.repeats
    parts = {
        "small": lambda: measures.small(with_peer, repeats),
        "files": lambda: measures.small(with_peer, repeats, files),
        "loop": lambda: measures.closed_loop(with_peer),
        "start": measures.start_up,
        "scale": lambda: measures.at_scale(repeats),
    }
    for name, measure in parts.items():
        if name in arguments.parts or (name == "files" and files):
            run[name] = measure()
            runs.save(run, arguments.out)
    return run


def main() -> int:
    arguments = parsed()
    if arguments.command == "compare":
        models = arguments.models if "models" in arguments.parts else []
        choices = (arguments.parts, models, arguments.size, files_of(arguments), arguments.repeats)
        return 0 if compare(arguments.old, arguments.new, *choices) else 1
    run = runs.load(arguments.run) if arguments.command == "report" else measured_run(arguments)
    if arguments.command == "report" and arguments.chart:
        chart(run, arguments.chart)
    print(report(run))
    return 0 if all(record["psopt"]["reached"] for record in run["models"].values()) else 1


if __name__ == "__main__":
    sys.exit(main())
