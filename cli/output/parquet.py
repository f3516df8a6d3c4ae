"""Parquet. Polars writes a file in one go, so a table too large for memory waits in parts on the disk."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import polars as pl

from thiele.cli.output.blocks import Block, as_frame

MOST_BYTES_IN_MEMORY = 128 * 2**20


class ParquetEncoder:
    """The record goes into the file's metadata, under the key `thiele`."""

    def __init__(self, stream: IO[bytes], scratch: Path) -> None:
        self._stream, self._scratch = stream, scratch
        self._spilt: list[pl.LazyFrame] = []
        self._held: list[pl.DataFrame] = []
        self._bytes_held = 0.0

    def add(self, block: Block) -> None:
        self._held.append(as_frame(block))
        self._bytes_held += self._held[-1].estimated_size()
        if self._bytes_held > MOST_BYTES_IN_MEMORY:
            part = self._scratch / f"{len(self._spilt)}.parquet"
            _sink([frame.lazy() for frame in self._held], part, None)
            self._spilt.append(pl.scan_parquet(part, glob=False))
            self._held, self._bytes_held = [], 0.0

    def finish(self, record: Mapping[str, object]) -> None:
        whole = self._scratch / "whole.parquet"
        parts = self._spilt + [frame.lazy() for frame in self._held]
        _sink(parts or [pl.LazyFrame()], whole, {"thiele": json.dumps(record)} if record else None)
        with whole.open("rb") as finished:
            shutil.copyfileobj(finished, self._stream, 2**20)


def _sink(parts: list[pl.LazyFrame], path: Path, metadata: dict[str, str] | None) -> None:
    try:
        pl.concat(parts, how="vertical_relaxed").sink_parquet(path, compression="snappy", metadata=metadata)
    except pl.exceptions.ComputeError as error:
        # This is how polars reports a full disk.
        raise OSError(str(error)) from None
