"""Reading a million votes, against a bare csv.reader pass.

python -m benchmarks.files
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import peak_megabytes
from tests.support.processes import STREAMEST

BARE = "import csv, sys\nfor row in csv.reader(open(sys.argv[1], newline='', encoding='utf-8')): pass"
ROUNDS = 7


def write(path, votes, text):
    random = np.random.default_rng(0)
    yes = np.repeat(random.random(votes // 5) < 0.1, 5) != (random.random(votes) < 0.2)
    with path.open("w") as file:
        file.write("item,voter,vote" + ",text" * bool(text) + "\n")
        file.writelines(f"item-{n // 5},voter-{n % 499},{'yes' if v else 'no'}{text}\n" for n, v in enumerate(yes))


def seconds(*command):
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (("three columns", ""), ("with 400 characters of text", "," + "lorem ipsum " * 33)):
            large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
            write(large, 10**6, text)
            write(small, 1000, text)
            commands = [
                (*start, path)
                for start in ([sys.executable, "-c", BARE], [*STREAMEST, "estimate"])
                for path in (large, small)
            ]
            bare, bare_start, ours, start = np.min([[seconds(*c) for c in commands] for _ in range(ROUNDS)], axis=0)
            print(
                f"{name}: bare pass {bare - bare_start:.2f} s; estimate {ours - start:.2f} s beyond its start-up of "
                f"{start:.2f} s; ratio {(ours - start) / (bare - bare_start):.2f}, "
                f"peak {peak_megabytes(*commands[2]):.0f} MB"
            )


if __name__ == "__main__":
    main()
