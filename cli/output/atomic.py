"""Output that appears whole or not at all."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

from thiele.cli.output.destinations import is_stream, link_target
from thiele.cli.output.text import encoded, printable_lines
from thiele.contracts.errors import InputError

_MOST_BYTES_IN_MEMORY = 128 * 2**20


def atomic_output(path: Path | None) -> AbstractContextManager[IO[bytes]]:
    """A stream whose bytes reach `path`, or standard output, only if the block ends without an exception."""
    return _held_back(path) if path is None or is_stream(path) else _replacing(path)


@contextmanager
def writing(path: Path | None) -> Iterator[None]:
    """Turns a fault of the disk into a message that names the output."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path or 'to standard output'}: {error.strerror or error}") from None


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    # A link is followed, so that it stays a link and its target gets the result.
    target = link_target(path)
    draft = target.with_name(f".thiele-{os.urandom(6).hex()}.part")
    stream = None
    try:
        with writing(path):
            stream = draft.open("xb")
            _copy_permissions(target, draft)
        yield stream
        with writing(path):
            stream.flush()
            os.fsync(stream.fileno())
            stream.close()
            draft.replace(target)
    finally:
        with suppress(OSError):
            if stream:
                stream.close()
        with suppress(OSError):
            draft.unlink()


def _copy_permissions(target: Path, draft: Path) -> None:
    if not target.exists():
        return
    status = target.stat()
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):
            with suppress(PermissionError):
                os.chown(draft, owner, status.st_gid)
    with suppress(PermissionError):
        draft.chmod(stat.S_IMODE(status.st_mode))


@contextmanager
def _held_back(path: Path | None) -> Iterator[IO[bytes]]:
    """A pipe cannot take bytes back, so its reader gets none until all of them are known to be good."""
    with SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as spool:
        yield spool
        with writing(path):
            spool.seek(0)
            if path:
                with path.open("ab") as stream:
                    _pour(spool, stream)
            elif sys.stdout is None:
                raise OSError("it is closed")
            else:
                _pour(spool, sys.stdout.buffer)


def _pour(spool: IO[bytes], stream: IO[bytes]) -> None:
    if stream.isatty():
        pieces = (encoded(printable_lines(line.decode(errors="replace"))) for line in spool)
    else:
        pieces = (piece for piece in iter(lambda: spool.read(2**20), b""))
    for piece in pieces:
        # An unbuffered stream may take only a part.
        while piece:
            piece = piece[stream.write(piece) :]
    stream.flush()
