"""A command named `ipopt` that runs a given solver, and can keep the files that pass through it."""

import hashlib
import json
import re
import shlex
import shutil
from pathlib import Path

_REPLACING = """
for word; do
    shift
    case "$word" in linear_solver=*) word=linear_solver={name};; esac
    set -- "$@" "$word"
done
"""
_KEEPING = """
case "$1" in -*) exec {solver} "$@";; esac
stub="${{1%.nl}}"; kept=$(mktemp -d {calls}/XXXXXXXX)
{solver} "$@" >"$kept/log"; code=$?
cat "$kept/log"
cp "$stub.nl" "$kept/model.nl"; grep '^objno' "$stub.sol" >"$kept/code"
printf '%s\\n' "$PYTEST_CURRENT_TEST" "$@" >"$kept/call"
exit $code
"""


def install(folder: Path, solver: Path, calls: Path | None, linear_solver: str | None) -> None:
    """psopt answers as a stand-in only under the name `ipopt`, so every solver is called through such a link."""
    link, command = folder / "solver" / "ipopt", folder / "ipopt"
    link.parent.mkdir()
    link.symlink_to(solver)
    called = shlex.quote(str(link))
    script = _REPLACING.format(name=shlex.quote(linear_solver)) if linear_solver else "\n"
    if calls:
        calls.mkdir(exist_ok=True)
        script += _KEEPING.format(solver=called, calls=shlex.quote(str(calls)))
    command.write_text(f'#!/bin/sh{script}exec {called} "$@"\n')
    command.chmod(0o755)


def collect(calls: Path, folder: Path, solver: str) -> int:
    """Keep each distinct file once, and add a line about its solve to `SOLVER.jsonl`."""
    folder.mkdir(parents=True, exist_ok=True)
    records = {}
    for call in sorted(calls.glob("*/call")):
        test, _, _, *options = call.read_text().splitlines()
        model, log = call.with_name("model.nl"), call.with_name("log").read_text()
        stem = Path(test.partition("::")[0]).stem.removeprefix("test_")
        name = f"{stem}-{hashlib.sha256(model.read_bytes()).hexdigest()[:8]}"
        shutil.copy(model, folder / f"{name}.nl")
        figures = {
            "code": _last(r"objno \d+ (\d+)", call.with_name("code").read_text()),
            "iterations": _last(r"Number of Iterations\.*: (\d+)", log),
            "objective": _last(r"Objective\.+: +\S+ +(\S+)", log),
        }
        records[name] = {"name": name, "test": test.rpartition("/")[2], "options": options, **figures}
    with open(folder / f"{solver}.jsonl", "a") as file:
        file.writelines(json.dumps(record) + "\n" for record in records.values())
    return len(records)


def _last(pattern: str, text: str) -> float | None:
    found = re.findall(pattern, text)
    return float(found[-1]) if found else None
