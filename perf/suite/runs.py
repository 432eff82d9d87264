"""A run of the suite as a file."""

import json
from pathlib import Path

from processes import Record

FORMAT_VERSION = 2
"""In version 1, a model's `seconds` and `split` were those of the second solve in a process."""
PEER_PACKAGES = ("casadi", "scipy", "pounce-solver", "unopy", "galahad-optrove")


def load(path: Path) -> Record:
    try:
        run = json.loads(path.read_text())
        version = run["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SystemExit(f"{path} is not a run of the suite: {error!r}") from None
    if version not in (1, FORMAT_VERSION):
        raise SystemExit(f"{path} has format version {version}, and this suite reads 1 to {FORMAT_VERSION}.")
    for record in run["models"].values() if version == 1 else ():
        for ours in (record["psopt"], record["without_cholmod"]):
            ours["second_seconds"], ours["seconds"] = ours["seconds"], ours.pop("first_seconds")
    return run


def save(run: Record, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format_version": FORMAT_VERSION} | run, indent=1))


def stored_peers(path: Path, run: Record, models: list[str]) -> Record:
    """The peers' records in an earlier run, by model. They hold only for the same sizes, machine and versions."""
    earlier = load(path)

    def conditions(each: Record) -> Record:
        setting = each["setting"]
        versions = {name: setting["packages"].get(name) for name in PEER_PACKAGES}
        return {"size": each["size"], "processor": setting["processor"], "cores": setting["cores"]} | versions

    for name, value in conditions(run).items():
        if (before := conditions(earlier)[name]) != value:
            raise SystemExit(f"The peers' times in {path} do not hold here: {name} was {before}, and is {value}.")
    if missing := [name for name in models if "peers" not in earlier["models"].get(name, {})]:
        raise SystemExit(f"{path} has no peers' times for {', '.join(missing)}.")
    return {name: earlier["models"][name]["peers"] for name in models}
