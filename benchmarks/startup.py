"""Times a whole `thiele reserve` process beside `python -c "import scipy.integrate"`.

    python benchmarks/startup.py [--rounds N]

The two take turns, so that a busy machine slows both. Exits with 1 if Thiele is the slower.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "disability.yaml"


def seconds(command: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """Wall and CPU time."""
    before, started = os.times(), time.perf_counter()
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    wall, after = time.perf_counter() - started, os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=15)
    rounds = max(parser.parse_args().rounds, 1)
    thiele = shutil.which("thiele", path=Path(sys.executable).parent) or "thiele"
    commands = {
        "thiele reserve": [thiele, "reserve", str(EXAMPLE)],
        "import scipy.integrate": [sys.executable, "-c", "import scipy.integrate"],
    }
    with tempfile.TemporaryDirectory() as cache:
        # pip compiles what it installs. A first, untimed round does the same for both, also in an editable install.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        timed = [[seconds(command, environment) for command in commands.values()] for _ in range(1 + rounds)][1:]
    ours, theirs = (
        [statistics.median(clock) for clock in zip(*runs, strict=True)] for runs in zip(*timed, strict=True)
    )
    print(f"{f'median of {rounds}':24}{'wall':>8}{'CPU':>8}")
    for name, (wall, cpu) in zip(commands, (ours, theirs), strict=True):
        print(f"{name:24}{wall:7.3f}s{cpu:7.3f}s")
    print(f"{'ratio':24}{ours[0] / theirs[0]:8.2f}{ours[1] / theirs[1]:8.2f}")
    return int(ours[0] > theirs[0])


if __name__ == "__main__":
    sys.exit(main())
