"""Counts, comparisons and performance profiles, from the records of runs."""

import json
import textwrap
from collections import Counter
from pathlib import Path

import numpy as np
from measures import Row, best_objective, geometric_mean, reaches
from workers import Record

FORMAT = 1
PEERS = ("ipopt", "lancelot", "scipy")
RESOLUTION = 1e-3
"""Shorter times count as this many seconds in a ratio."""

Run = dict[str, Record]


def load(path: Path) -> tuple[Record, Run]:
    """A run's file has a line that describes the run, then one line of JSON for each problem."""
    lines = path.read_text().split("\n")[:-1]  # A run that was killed may have left half a line.
    header = json.loads(lines[0]) if lines else {}
    if header.get("format") != FORMAT:
        raise SystemExit(f"{path} is not a run in version {FORMAT} of the format.")
    return header, {record["name"]: record for record in map(json.loads, lines[1:])}


def solved(run: Run) -> set[str]:
    return {name for name, record in run.items() if record.get("solved")}


def line(record: Record) -> str:
    start = f"{record['name']:<12} {'solved' if record.get('solved') else 'FAILED'} {record['status']:<16}"
    if "seconds" not in record:
        return f"{start} {record['message']}"
    return (
        f"{start} n={record['n']:<6} m={record['m']:<6} it={record['iterations']:<5} {record['seconds']:6.2f}s "
        f"f={record['objective']:<15.8g} violation={record['violation']:.0e} optimality={record['optimality']:.0e}"
    )


def _listed(title: str, names: set[str]) -> None:
    text = f"{title}: {len(names)}{'  ' + ' '.join(sorted(names)) if names else ''}"
    print(textwrap.fill(text, 160, subsequent_indent="    "))


def summarize(run: Run, table: dict[str, Row], time_limit: float) -> bool:
    """Print the counts. The result tells whether there was no crash, no hang and no false `optimal`."""
    good = solved(run)
    status = {name: record["status"] for name, record in run.items()}
    optimal = {name for name in run if status[name] == "optimal"}
    print(f"solved: {len(good)} of {len(run)}, in {sum(each.get('seconds', 0.0) for each in run.values()):.1f} s")
    print("not solved:", dict(Counter(status[name] for name in run if name not in good).most_common()))
    faults = {kind: {name for name in run if status[name] == kind} for kind in ("crash", "hang")}
    excused = {name for name in optimal - good if run[name].get("rounding")}
    faults["false optimal"] = optimal - good - excused
    for kind, names in faults.items():
        _listed(kind, names)
    _listed("optimal to rounding, and not counted", excused)
    _listed("well past the limit", {name for name in run if run[name].get("seconds", 0.0) > 1.2 * time_limit + 1.0})
    print(f"solved and ended optimal: {len(good & optimal)} ({len(good & optimal) / max(len(good), 1):.1%})")
    _listed("solved but not optimal", good - optimal)
    if ratios := [each["ipopt_seconds"] / each["seconds"] for each in run.values() if "ipopt_seconds" in each]:
        mean, losses = geometric_mean(ratios), sum(ratio < 1.0 for ratio in ratios)
        print(f"Ipopt's seconds over ours: {mean:.2f} in geometric mean; it is the faster on {losses} of {len(ratios)}")
    if rows := {name: table[name] for name in run if name in table}:
        _against_table(run, rows)
    return not any(faults.values())


def _against_table(run: Run, rows: dict[str, Row]) -> None:
    good = solved(run) & set(rows)
    peers = {peer: {name for name, row in rows.items() if row.get(f"{peer}_solved") == "1"} for peer in PEERS}
    anyone = set().union(*peers.values())
    print("the table's peers solve:", {peer: len(names) for peer, names in peers.items()}, "any:", len(anyone))
    ours = sum(reaches(run[name]["objective"], best_objective(rows[name])) for name in good)
    theirs = sum(reaches(float(rows[name]["ipopt_objective"]), best_objective(rows[name])) for name in peers["ipopt"])
    print(f"reach best_objective: {ours} (Ipopt: {theirs})")
    both = good & peers["ipopt"]
    signed = {
        name: [
            run[name].get("sense", 1) * float(value)
            for value in (run[name]["objective"], rows[name]["ipopt_objective"])
        ]
        for name in both
    }
    _listed("objective worse than Ipopt's", {name for name, (a, b) in signed.items() if not reaches(a, str(b))})
    print("objective better than Ipopt's:", sum(not reaches(b, str(a)) for a, b in signed.values()))
    ratios = [max(run[name]["iterations"], 1) / max(int(rows[name]["ipopt_iterations"]), 1) for name in both]
    print(f"iterations over Ipopt's: {geometric_mean(ratios):.3f} in geometric mean, on {len(both)}")
    for peer in ("ipopt", "lancelot"):
        _listed(f"missed, solved by {peer}", peers[peer] - good)
    _listed("missed, solved by scipy alone", peers["scipy"] - peers["ipopt"] - peers["lancelot"] - good)
    _listed("solved, by no peer", good - anyone)


def compare(run: Run, earlier: Run) -> bool:
    """Print what changed on the problems of both runs. The result tells whether none was lost."""
    shared = set(run) & set(earlier)
    now, before = solved(run) & shared, solved(earlier) & shared
    _listed("gained", now - before)
    _listed("lost", before - now)
    for measure, least in (("seconds", RESOLUTION), ("iterations", 1), ("factorizations", 1)):
        pairs = [(run[name].get(measure), earlier[name].get(measure)) for name in now & before]
        if ratios := [max(new, least) / max(old, least) for new, old in pairs if None not in (new, old)]:
            mean = geometric_mean(ratios)
            print(f"{measure} over the other run's: {mean:.3f} (1/{1 / mean:.2f}) in geometric mean, on {len(ratios)}")
    return before <= now


def draw_profiles(runs: dict[str, Run], path: Path) -> None:
    """Dolan and Moré's performance profiles, on the problems that all runs tried."""
    from matplotlib.figure import Figure

    names = sorted(set.intersection(*map(set, runs.values())))
    figure = Figure(figsize=(10, 4), layout="constrained")
    measures = (("seconds", RESOLUTION), ("iterations", 1))
    for axes, (measure, least) in zip(figure.subplots(1, 2, sharey=True), measures, strict=True):
        costs = np.array(
            [[max(run[k][measure], least) if run[k].get("solved") else np.inf for k in names] for run in runs.values()]
        )
        with np.errstate(invalid="ignore"):
            ratios = costs / costs.min(axis=0)
        widest = 1.5 * ratios[np.isfinite(ratios)].max(initial=2.0)
        for label, row in zip(runs, ratios, strict=True):
            row = np.sort(row[np.isfinite(row)])
            steps = np.unique([1.0, *row, widest])
            shares = np.searchsorted(row, steps, side="right") / len(names)
            axes.step(steps, shares, where="post", label=f"{label} ({row.size} solved)")
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(1.0, widest), ylim=(0.0, 1.01), xlabel=f"{measure}, as a multiple of the best solver's")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(f"share of {len(names)} problems solved")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=120)
