"""The sample files of the readers' tests, and ways to write and to compare such files."""

import struct
from pathlib import Path

import numpy as np

import psopt
from psopt_problems.matpower import read_case

SAMPLES = Path(__file__).parents[1] / "formats" / "samples"
NAMES = ["sample.sif", "sample.qps", "sample.nl", "sample.m"]


def sample(name):
    return (SAMPLES / name).read_text()


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(name, old, new):
    assert old in sample(name)
    return sample(name).replace(old, new, 1)


def cards(text):
    """Fixed columns, from lines whose fields are each led by a bar."""

    def card(line):
        if not line.startswith("|"):
            return line
        code, second, third, fourth, fifth, sixth = (line[1:].split("|") + [""] * 5)[:6]
        return f" {code:<3}{second:<10}{third:<10}{fourth:<15}{fifth:<10}{sixth}".rstrip()

    return "\n".join(card(line.strip()) for line in text.strip().split("\n")) + "\n"


def content_of(path):
    """All the numbers that a file gives rise to."""
    if str(path).lower().removesuffix(".gz").endswith(".m"):
        return np.concatenate([np.ravel(each) for each in vars(read_case(path)).values()]).tolist()
    model = psopt.read(path).compile()
    x = model.start + np.cos(np.arange(model.n))
    bounds = (model.lower, model.upper, model.row_lower, model.row_upper)
    return np.concatenate([[model.sense, model.objective(x)], model.constraints(x), model.start, *bounds]).tolist()


def binary_nl(text, order="<"):
    """The binary form of an .nl file, after Gay's "Writing .nl Files". Small whole numbers become shorts."""
    lines = [line.partition("#")[0].strip() for line in text.strip().split("\n")]
    lines[5] = f"0 0 {1 if order == '<' else 2} 1"
    parts, segment, pair = [("b" + "\n".join(lines[:10])[1:] + "\n").encode()], "", "id"

    def pack(layout, words):
        return struct.pack(
            order + layout, *(float(w) if k == "d" else int(w) for k, w in zip(layout, words, strict=True))
        )

    for line in lines[10:]:
        key, words = line[0], line[1:].split()
        if key == "n":
            parts.append(b"s" + pack("h", words) if words[0].lstrip("-").isdigit() else b"n" + pack("d", words))
        elif key == "S":
            segment, pair = key, "id" if int(words[0]) & 4 else "ii"
            parts.append(b"S" + pack("iii", [*words[:2], len(words[2])]) + words[2].encode())
        elif key == "F":
            parts.append(b"F" + pack("iiii", [*words[:3], len(words[3])]) + words[3].encode())
        elif key == "h":
            length, _, string = words[0].partition(":")
            parts.append(b"h" + pack("i", [length]) + string.encode())
        elif key.isalpha():
            segment, pair = key, "id"
            parts.append(key.encode() + pack("i" * len(words), words))
        elif segment in "br":
            parts.append(key.encode() + pack(("i" if key == "5" else "d") * len(words), words))
        else:
            parts.append(pack(pair[: len(line.split())], line.split()))
    return b"".join(parts)


def nl_objective(expression, n=3, defined=()):
    """A file with free variables and this objective. Nodes are separated by blanks."""
    header = f"g3 1 1 0\n{n} 0 1 0 0\n0 1\n0 0\n0 {n} 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 {len(defined)} 0 0\n"
    segments = [f"V{n + k} 0 0\n" + "\n".join(each.split()) + "\n" for k, each in enumerate(defined)]
    return header + "".join(segments) + "O0 0\n" + "\n".join(expression.split()) + "\nb\n" + "3\n" * n
