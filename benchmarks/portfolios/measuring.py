"""Times whole processes, and prints the comparisons."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl
import psutil
from numpy.typing import ArrayLike

T = TypeVar("T")


@dataclass
class Runner:
    folder: Path
    repeats: int
    share: float
    all_agree: bool = True

    def size(self, policies: int) -> int:
        return max(round(policies * self.share), 1000)

    def write(self, name: str, spec: str, policies: pl.DataFrame) -> None:
        (self.folder / f"{name}.yaml").write_text(spec)
        ids = pl.format("P{}", pl.int_range(policies.height).cast(pl.String).str.zfill(8)).alias("policy_id")
        policies.select(ids, pl.all()).write_csv(self.folder / f"{name}.csv")

    def thiele(self, command: str, name: str, *options: str) -> tuple[float, pl.DataFrame]:
        """The median seconds of a command on the book of that name, and the first rows of its result."""
        output = self.folder / f"{name}-{command}.csv"
        words = [sys.executable, "-m", "thiele.cli", command, f"{name}.yaml", "--policies", f"{name}.csv", *options]
        words += ["--output", output.name, "--quiet"]
        peak, runs = self._peak_memory(words), []
        for _ in range(self.repeats):
            output.unlink()
            before = os.times()
            wall = timed(lambda: subprocess.run(words, cwd=self.folder, check=True))[0]
            runs.append((wall, sum(os.times()[2:4]) - sum(before[2:4])))
        wall, cpu = (statistics.median(each) for each in zip(*runs, strict=True))
        print(f"  thiele {command}: {wall:.2f} s, {cpu:.2f} s of CPU, {peak / 2**20:,.0f} MB at the peak")
        return wall, pl.read_csv(output, n_rows=100_000)

    def _peak_memory(self, words: list[str]) -> int:
        """Of the command and its workers together. Watching takes time, so this run is not timed."""
        process, peak = psutil.Popen(words, cwd=self.folder), 0
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(0.01)
        if process.returncode:
            sys.exit(process.returncode)
        return peak

    def agree(self, what: str, found: ArrayLike, wanted: ArrayLike, scale: ArrayLike, tolerance: float) -> None:
        worst = float(np.max(np.abs(np.asarray(found) - np.asarray(wanted)) / np.abs(scale)))
        self.all_agree &= worst <= tolerance
        verdict = "agree" if worst <= tolerance else "DISAGREE"
        print(f"  {what} {verdict}: the largest relative gap is {worst:.1e}, and {tolerance:g} is allowed")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def report(peer: str, seconds: float, valued: int, policies: int, own_seconds: float, target: int = 0) -> None:
    scaled = seconds * policies / valued
    print(f"  {peer}: {seconds:.2f} s for {valued:,} policies in memory, which scales to {scaled:,.0f} s")
    print(f"  ratio: {scaled / own_seconds:,.0f} times as fast" + (f" (target: {target})" if target else ""))
