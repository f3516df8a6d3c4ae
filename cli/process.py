"""The life of the process: its settings, faults that nobody foresaw, and the exit code."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from thiele.cli.messages import say
from thiele.cli.signals import Stopped, stop_on_signals

_NO_ANSWER = 3
_SIGNALLED = 128
_SIGPIPE = 13


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, by default the one in `sys.argv`, and exit with its code."""
    debugging = bool(os.environ.get("THIELE_DEBUG"))
    if not debugging:
        warnings.simplefilter("ignore")
    # The work is spread over cores by policy. Threads within small matrix products would only compete with that.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Saves a search through every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    stop_on_signals()
    try:
        code = _run(sys.argv[1:] if arguments is None else arguments)
    except (KeyboardInterrupt, Stopped) as stop:
        say("stopped; unfinished output was discarded")
        code = _SIGNALLED + (stop.number if isinstance(stop, Stopped) else signal.SIGINT)
    except BrokenPipeError:
        code = _SIGNALLED + _SIGPIPE
    except SystemExit:
        raise
    except BaseException as fault:  # A panic in a compiled library is not an Exception.
        if debugging:
            raise
        say(_unforeseen(fault))
        code = _NO_ANSWER
    _drop_undeliverable_output()
    # Spares the collector a walk through every imported module on the way out.
    gc.freeze()
    sys.exit(code)


def _run(arguments: Sequence[str]) -> int:
    """The imports come late, so that Ctrl-C is clean during them. They make no garbage, so none is looked for."""
    gc.disable()
    from thiele.cli.app import run

    gc.freeze()
    gc.enable()
    return run(arguments)


def _unforeseen(fault: BaseException) -> str:
    if isinstance(fault, MemoryError):
        return "out of memory; ask for fewer times, paths or workers, or for a looser --tolerance"
    if isinstance(fault, OSError):
        return f"the system refused: {fault}"
    return (
        f"internal error: {type(fault).__name__}: {fault}\n"
        "This is a fault in Thiele. Please report it, with what the same command prints under THIELE_DEBUG=1."
    )


def _drop_undeliverable_output() -> None:
    """Python would otherwise try again at exit, complain, and change the exit code."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
