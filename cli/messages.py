"""Standard error."""

import sys
from contextlib import suppress

from thiele.cli.output.text import printable_lines


def say(message: str) -> None:
    """A message that cannot be delivered does not fail the run."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable_lines(message), file=sys.stderr, flush=True)


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
