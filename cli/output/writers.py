"""Writes a table block by block, in any format."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Protocol

from thiele.cli.output.atomic import atomic_output, writing
from thiele.cli.output.blocks import Block, checked
from thiele.cli.output.destinations import Destination, Format
from thiele.cli.output.plain import CsvEncoder, JsonEncoder
from thiele.cli.output.tables import TableEncoder

Record = Mapping[str, object]


class Encoder(Protocol):
    def add(self, block: Block) -> None: ...

    def finish(self, record: Record) -> None: ...


class Writer:
    def __init__(self, encoder: Encoder, path: Path | None) -> None:
        self._encoder, self._path = encoder, path

    def write(self, block: Block) -> None:
        """Add rows. Every block has the same columns; the first gives the header, even if it is empty."""
        with writing(self._path):
            self._encoder.add(checked(block))


@contextmanager
def open_writer(destination: Destination, record: Callable[[], Record] | None = None) -> Iterator[Writer]:
    """Nothing is published unless the block ends cleanly. `record` is called then, for the formats that keep one."""
    with atomic_output(destination.path) as stream, ExitStack() as cleanup:
        with writing(destination.path):
            encoder = _encoder(destination, stream, cleanup)
        yield Writer(encoder, destination.path)
        facts = record() if record else {}
        with writing(destination.path):
            encoder.finish(facts)


def _encoder(destination: Destination, stream: IO[bytes], cleanup: ExitStack) -> Encoder:
    if destination.format is Format.TABLE:
        return TableEncoder(stream, to_screen=destination.path is None)
    if destination.is_text:
        return CsvEncoder(stream) if destination.format is Format.CSV else JsonEncoder(stream)
    scratch = Path(cleanup.enter_context(TemporaryDirectory(prefix="thiele-", ignore_cleanup_errors=True)))
    if destination.format is Format.XLSX:
        from thiele.cli.output.workbooks import WorkbookEncoder

        return WorkbookEncoder(stream, scratch)
    from thiele.cli.output.parquet import ParquetEncoder

    return ParquetEncoder(stream, scratch)
