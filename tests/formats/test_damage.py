"""Files as they are really saved, and files that are cut short, corrupt or built to exhaust the reader."""

import gzip
import random
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from format_samples import NAMES, SAMPLES, binary_nl, cards, content_of, edited, nl_objective, sample, written

import psopt
from psopt.formats import text as text_module
from psopt.formats.nl import small

COMMENTS = {"sif": ("* A", "* \xc5"), "qps": ("* t", "* \xe9"), "nl": ("# t", "# \xe9"), "m": ("% a", "% \xe0")}
SAVINGS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-8 mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "trailing blanks": lambda text: text.replace("\n", " \t \n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "Ctrl-Z": lambda text: text.encode() + b"\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: "\n".join(map(with_tabs, text.split("\n"))).encode(),
}


def with_tabs(line):
    """As `unexpand -a` does it."""
    line = line.expandtabs()
    return "".join(re.sub(r"  +$", "\t", line[k : k + 8]) for k in range(0, len(line), 8))


def original(name):
    return binary_nl(sample("sample.nl")) if name == "binary.nl" else sample(name).encode()


def outcome(path):
    """The numbers, or nothing after a proper refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            return content_of(path)
    except psopt.InputError as error:
        message = str(error)
    assert message.startswith(str(path)), message
    assert message.isprintable()
    assert len(message) < len(str(path)) + 400
    return None


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", NAMES)
def test_any_way_of_saving_gives_the_same_numbers(tmp_path, name, saving):
    content = SAVINGS[saving](edited(name, *COMMENTS[name.split(".")[1]]))
    path = written(tmp_path, name.upper() + ".gz" * (saving == "gzip"), content)
    assert content_of(path) == content_of(SAMPLES / name)


def test_tabs_that_shift_sif_fields_are_refused(tmp_path):
    with pytest.raises(psopt.InputError, match="line 29: with tabs of 8 columns"):
        psopt.read(
            written(tmp_path, "a.sif", edited("sample.sif", " UP SAMPLE    X1        1.5", " UP SAMPLE\tX1\t1.5"))
        )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty|ends without"),
        (b"PK\x03\x04abc", "zip archive"),
        (gzip.compress(b"NAME" * 99, mtime=0)[:-9], "gzip data is damaged"),
        (b"NAME\nROWS\n\0\0\0", "line 3: a zero byte"),
        ("NAME".encode("utf-16")[:-1], "UTF-16 text is damaged"),
        (b"<html>\x1b[2J</html>", "line 1: "),
    ],
)
def test_files_of_another_kind(tmp_path, name, content, message):
    with pytest.raises(psopt.InputError, match=message):
        content_of(written(tmp_path, name, content))


def test_paths_that_lead_to_no_problem(tmp_path):
    (tmp_path / "folder.nl").mkdir()
    for name, message in (("a.sif", "cannot read"), ("folder.nl", "cannot read"), ("a.lp", "extension must tell")):
        with pytest.raises(psopt.InputError, match=message):
            psopt.read(tmp_path / name)


@pytest.mark.parametrize("name", [*NAMES, "binary.nl"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    content = original(name)
    # A cut within the very last number leaves a whole file, and so does one within MATLAB's optional last mark.
    last = {"sample.nl": len("1.25\n"), "sample.m": 2, "binary.nl": 0}.get(name, 1)
    for size in range(0, len(content) - last, 3):
        assert outcome(written(tmp_path, name, content[:size])) is None, size


WORDS = [b"", b"0", b"-1", b"1e999", b"nan", b"inf", b"99999999999999999999", b"2147483647", b"(", b"'DEFAULT'", b"{}"]


def damaged(content, draw):
    for _ in range(draw.choice([1, 1, 2, 4])):
        lines, kind, at = content.split(b"\n"), draw.randrange(6), draw.randrange(len(content))
        i, j = draw.randrange(len(lines)), draw.randrange(len(lines))
        if kind == 0:
            content = (
                content[:at] + bytes([draw.choice([draw.randrange(256), draw.choice(content)])]) + content[at + 1 :]
            )
        elif kind == 1:
            content = content[:at] + content[at + draw.randrange(1, 5) :]
        elif kind == 2:
            content = b"\n".join(lines[:i] + lines[i + 1 :])
        elif kind == 3:
            content = b"\n".join([*lines[:i], lines[j], *lines[i + draw.randrange(2) :]])
        else:
            words = list(re.finditer(rb"[-\d.]+" if kind == 4 else rb"\S+", content))
            word, new = draw.choice(words), draw.choice([draw.choice(WORDS), draw.choice(words)[0]])
            content = content[: word.start()] + new.ljust(len(word[0])) + content[word.end() :]
    return content


@pytest.mark.parametrize("name", [*NAMES, "binary.nl"])
def test_a_corrupt_file_is_read_or_refused_in_one_line(tmp_path, name):
    with np.errstate(all="ignore"):
        outcomes = [outcome(written(tmp_path, name, damaged(original(name), random.Random(k)))) for k in range(300)]
    assert outcomes.count(None) > 100


def test_the_compiled_loops_take_a_corrupt_file_as_the_plain_ones_do(tmp_path, monkeypatch):
    paths = [written(tmp_path, f"{k}.nl", damaged(original("sample.nl"), random.Random(k))) for k in range(150)]
    with np.errstate(all="ignore"):
        plain = list(map(outcome, paths))
        monkeypatch.setattr(small, "MOST_BYTES", 0)
        np.testing.assert_equal(list(map(outcome, paths)), plain)


ARITHMETIC = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;
k = find(mpc.bus(:, PD) > 0 & ~isinf(mpc.bus(:, QD)));
if 2^-1 < 1
    mpc.bus(k, [PD QD]) = mpc.bus(k, [PD, QD]) .* sqrt(4) / 1e3;
else
    mpc.baseMVA = 50 / 3;
end
mpc.dcline = [1 2 1 0 0 0 0 1 1 0 50 -9 9 -9 9 1 0.1];
mpc.dclinecost = [1 0 0 2 0 0 50 100];
"""


def test_a_corrupt_computation_in_a_case_is_read_or_refused(tmp_path):
    def outcome_of(seed):
        text = original("sample.m") + damaged(ARITHMETIC.encode(), random.Random(seed))
        return outcome(written(tmp_path, "a.m", text))

    assert 100 < [outcome_of(seed) for seed in range(300)].count(None) < 300


LOOP = "NAME\n|IE|1||1\n|IE|N||{}\nVARIABLES\n{}\n|ND\nENDATA"
EXCESSES = {
    "long.sif": (cards(LOOP.format(10**11, "|DO|I|1||N\n|X|X(I)")), "line 5: .* 50,000,000 passes"),
    "wide.sif": (cards(LOOP.format(10**5, "|DO|I|1||N\n|DO|J|1||N\n|X|X(I,J)")), "line 6: .* 50,000,000 passes"),
    "deep.sif": (cards(LOOP.format(1, "|DO|I|1||N\n" * 101 + "|X|X(I)")), "line 105: .* limit of 100"),
    "busy.sif": (cards(LOOP.format(4 * 10**7, "|DO|I|1||N\n" + "|RI|R|I\n" * 99 + "|X|X")), "line 5: .* operations"),
    "many.sif": (cards(LOOP.format(4 * 10**7, "|DO|I|1||N\n|X|X(I)")), "line 5: .* names"),
    "still.sif": (cards(LOOP.format(0, "|DO|I|1||1\n|DI|I|N\n|X|X(I)")), "line 5: the loop's step is zero"),
    "huge.sif": (cards(LOOP.format(99, "|DO|I|1||N\n|I*|N|N||N\n|X|X(I)")), "line 6: an integer .* exceeds"),
    "sizes.nl": (nl_objective("v0").replace("3 0 1", "2000000000 0 1"), "line 2: the header announces"),
    "count.nl": (nl_objective("o54 2000000000 v0"), "line 15: an expression should go on"),
    "chain.nl": (nl_objective("v100001", 1, [f"o41 v{k}" for k in range(100_001)]), "nested beyond the limit"),
}
CAPPED = """
import resource, sys, psopt
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for path in sys.argv[1:]:
    try:
        psopt.read(path)
    except psopt.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_excess_is_refused_under_a_cap_on_memory_and_time(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    files = EXCESSES | {"bomb.mps.gz": (gzip.compress(b" " * 2**24) * 200, "limit of 1,073,741,824 bytes")}
    paths = [written(tmp_path, name, content) for name, (content, _) in files.items()]
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=120, check=True
    )
    for line, (_, message) in zip(run.stdout.splitlines(), files.values(), strict=True):
        assert re.search(message, line)


def test_the_limit_on_size_holds_for_plain_files(monkeypatch):
    monkeypatch.setattr(text_module, "MOST_BYTES", 100)
    with pytest.raises(psopt.InputError, match="limit of 100 bytes"):
        psopt.read(SAMPLES / "sample.qps")
