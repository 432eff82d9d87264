"""A run of the suite as Markdown tables, and as a chart."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from measures import MILLION
from processes import Record

NAMES = {"ipopt": "Ipopt", "pounce": "POUNCE", "uno": "Uno", "scipy": "SciPy", "trb": "TRB"}
START_UP = {
    "small_seconds": "A small new model, whole process",
    "file_seconds": "A small .nl file through the command",
    "version_seconds": "`psopt -v`",
}


def table(header: str, rows: list[list[str]]) -> str:
    lines = [header.split("|"), ["---"] * (header.count("|") + 1), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def fastest(peers: Record) -> tuple[str, float]:
    """Among the peers that say they succeeded, however far their objective is from the optimum."""
    done = {NAMES[name]: each["seconds"] for name, each in peers.items() if each.get("success") or name == "ipopt"}
    return min(done.items(), key=lambda pair: pair[1])


def report(run: Record) -> str:
    models, parts, rows = run["models"], [], [*_scale(run), *_fixed_costs(run)]
    if models:
        parts = [_against_peers(models)] if all("peers" in record for record in models.values()) else []
        parts, rows = [*parts, _split(models)], [*_summary(models), *rows]
    return "\n\n".join([*parts, table("Measure|Value", [list(row) for row in rows])])


def _against_peers(models: Record) -> str:
    rows = []
    for name, record in models.items():
        ours, ipopt = record["psopt"], record["peers"]["ipopt"]
        peer, seconds = fastest(record["peers"])
        rows.append(
            [
                name,
                f"{ours['n']:,} / {ours['m']:,}",
                f"{ours['seconds']:.2f} ({ours['iterations']})" + ("" if ours["reached"] else " **missed**"),
                f"{ipopt['seconds']:.2f} ({ipopt['iterations']})",
                f"{ipopt['seconds'] / ours['seconds']:.1f}",
                f"{peer} {seconds:.2f}",
                f"{ours['process_seconds']:.1f} / {ipopt['process_seconds']:.1f}",
                f"{ours['megabytes']:.0f} / {ipopt['megabytes']:.0f}",
            ]
        )
    header = "Model|n / m|psopt, s (iterations)|Ipopt, s (iterations)|Ratio|Fastest peer, s|Process, s|Peak MB"
    return table(header, rows)


def _split(models: Record) -> str:
    rows = []
    for name, record in models.items():
        ours = record["psopt"]
        parts = [f"{seconds:.2f}" for seconds in ours["split"].values()]
        rows.append([name, ours["method"], str(ours["iterations"]), str(ours["factorizations"]), *parts])
    return table("Model|Method|Iterations|Factorizations|Building|Evaluation|Factorization|Solves|Other", rows)


def _spread(ratios: dict[str, float], worst: object = min) -> str:
    name = worst(ratios, key=ratios.get)  # type: ignore[operator]
    return f"{geometric_mean(ratios.values()):.2f} in geometric mean; at worst {ratios[name]:.2f}, on {name}"


def _summary(models: Record) -> Iterator[tuple[str, str]]:
    ours = {name: record["psopt"] for name, record in models.items()}
    peers = {name: record["peers"] for name, record in models.items() if "peers" in record}
    if peers:

        def over_ours(key: str) -> dict[str, float]:
            return {name: each["ipopt"][key] / ours[name][key] for name, each in peers.items() if key in ours[name]}

        yield "Ipopt's time over ours, for the first solve of a process", _spread(over_ours("seconds"))
        yield "The fastest peer's", _spread({k: fastest(each)[1] / ours[k]["seconds"] for k, each in peers.items()})
        second = {name: each["ipopt"]["seconds"] / ours[name]["second_seconds"] for name, each in peers.items()}
        yield "Ipopt's over that of our second solve, which loads no code", _spread(second)
        yield "Whole process, CasADi with Ipopt over ours", _spread(over_ours("process_seconds"))
        yield "Peak memory, theirs over ours", _spread(over_ours("megabytes"))
        if hessians := over_ours("hessian_seconds"):
            yield "A Hessian that varies, with assembly, CasADi's time over ours", _spread(hessians)
    without = {name: record["without_cholmod"]["seconds"] / ours[name]["seconds"] for name, record in models.items()}
    yield "Time without CHOLMOD over time with it", _spread(without, max)
    if again := {name: each["again"]["seconds"] / each["seconds"] for name, each in ours.items() if "again" in each}:
        yield "Solving again after a 1% change, over the first solve", _spread(again, max)


def _scale(run: Record) -> Iterator[tuple[str, str]]:
    for name, large in run.get("scale", {}).items():
        if name in MILLION:
            yield (
                f"{name}, {large['n']:,} variables",
                f"{large['status']}, {large['seconds']:.0f} s, {large['megabytes']:,.0f} MB",
            )
        else:
            time, memory = large["time_ratio"], large["memory_ratio"]
            yield (
                f"{name} at ten times the size",
                f"{large['status']}, time per iteration x{time:.1f}, memory x{memory:.1f}",
            )


def _small(title: str, records: Record) -> Iterator[tuple[str, str]]:
    ours = [each["psopt"] for each in records.values() if "psopt" in each]
    typical = geometric_mean(each["seconds"] for each in ours)
    unread = f"; {len(records) - len(ours)} could not be read" * (len(ours) < len(records))
    yield (
        title,
        f"{sum(each['success'] for each in ours)} of {len(ours)} solved, in {1e3 * typical:.1f} ms each{unread}",
    )
    if ratios := {
        Path(name).name: each["ipopt"]["seconds"] / each["psopt"]["seconds"]
        for name, each in records.items()
        if "ipopt" in each and each["ipopt"]["success"] and each["psopt"]["success"]
    }:
        behind = f"Ipopt is the faster on {sum(ratio < 1.0 for ratio in ratios.values())} of {len(ratios)}"
        yield "Ipopt's time over ours on those", f"{_spread(ratios)}; {behind}"


def _fixed_costs(run: Record) -> Iterator[tuple[str, str]]:
    for key, title in (("small", "The models at tiny sizes"), ("files", "Small .nl files")):
        if key in run:
            yield from _small(title, run[key])
    for name, each in run.get("loop", {}).items():
        times = f"{1e3 * each['seconds']:.2f} ms in the median, at most {1e3 * each['longest_seconds']:.1f}"
        yield f"A step of the closed loop, {name}", times + ("" if each["success"] else "; **some failed**")
    if start := run.get("start"):
        for key in filter(start.get, START_UP):
            ratio = start[key] / start["import_seconds"]
            yield START_UP[key], f"{start[key]:.2f} s, {ratio:.1f} times `import numba, scipy.sparse`"
        compiling = [f"{seconds:.1f} s for {name}" for name, seconds in start["compiling_seconds"].items()]
        yield "The wait for compiling, in the very first run", ", ".join(compiling)


def chart(run: Record, path: str) -> None:
    from matplotlib.figure import Figure

    models = run["models"]
    series = {
        "psopt, first solve with building": ([each["psopt"]["seconds"] for each in models.values()], "o", "#1b6ca8"),
        "fastest peer, solve call": ([fastest(each["peers"])[1] for each in models.values()], "|", "#555555"),
        "Ipopt, solve call": ([each["peers"]["ipopt"]["seconds"] for each in models.values()], "x", "#c8553d"),
    }
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, (seconds, marker, colour) in series.items():
        axes.plot(seconds, list(models), marker, color=colour, label=label, markersize=12 if marker == "|" else 7)
    axes.set(xscale="log", xlabel="seconds (further left is faster)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
