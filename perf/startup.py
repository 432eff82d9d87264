"""The fixed cost of the command: `-v`, and a small .nl file, beside Python with NumPy and any other solver's command.

python perf/startup.py [PATH_OF_IPOPT ...]
"""

import compileall
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import psopt

SAMPLE = Path(__file__).parents[1] / "tests" / "formats" / "samples" / "sample.nl"
RUNS = 7


def least_seconds(*words: object) -> float:
    """The first run may compile, and the least of several leaves it out."""
    times = []
    for _ in range(RUNS):
        began = perf_counter()
        subprocess.run(list(map(str, words)), check=True, capture_output=True)
        times.append(perf_counter() - began)
    return min(times)


def main() -> None:
    # pip does this for an installed copy.
    compileall.compile_dir(Path(psopt.__file__).parent, quiet=1)
    print(f"python -c 'import numpy': {least_seconds(sys.executable, '-c', 'import numpy'):.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        path = shutil.copy(SAMPLE, folder)
        for command in (Path(sys.executable).with_name("psopt"), *map(Path, sys.argv[1:])):
            version, solve = least_seconds(command, "-v"), least_seconds(command, path, "-AMPL")
            print(f"{command.name}: -v {version:.3f} s, a small file {solve:.3f} s")


if __name__ == "__main__":
    main()
