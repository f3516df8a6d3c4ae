"""What shows only in a real process: signals, pipes, terminals, a full disk and imports."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

pytestmark = [pytest.mark.skipif(os.name != "posix", reason="needs POSIX"), pytest.mark.usefixtures("folder")]

THIELE = [sys.executable, "-m", "thiele.cli"]


def with_reserve_doing(statement, *options):
    """A command line in which the solver runs a statement of the test's instead."""
    program = (
        "import os, signal, threading\nfrom thiele import cli, solvers\n"
        f"def reserve(*arguments, **options):\n    {statement}\n"
        "solvers.reserve = reserve\ncli.main()"
    )
    return [sys.executable, "-c", program, "reserve", "term.yaml", *options]


def finished(words, **options):
    return subprocess.run(words, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options)


def on_a_terminal(words, stream):
    screen, terminal = os.openpty()
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, stream: terminal}
    shown = b""
    with subprocess.Popen(words, env=os.environ | {"TERM": "xterm"}, **streams) as process:
        os.close(terminal)
        with suppress(OSError):
            while piece := os.read(screen, 65536):
                shown += piece
    os.close(screen)
    assert process.returncode == 0
    return shown.decode()


def assert_only_the_earlier_output(folder, name):
    assert (folder / name).read_text() == "earlier"
    assert {path.name for path in folder.iterdir()} == {"term.yaml", "guarantee.yaml", name}


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_the_earlier_output(folder, name):
    (folder / "out.csv").write_text("earlier")
    number = getattr(signal, name)
    # As in a run over a policy file: polars has taken over Ctrl-C, and the main thread waits for others.
    sending = f"threading.Timer(0.2, os.kill, (os.getpid(), {number:d})).start()"
    words = with_reserve_doing(f"import polars; {sending}; threading.Event().wait()", "--output", "out.csv")
    done = finished(words, timeout=60, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    assert (done.returncode, done.stderr) == (128 + number, "stopped; unfinished output was discarded\n")
    assert_only_the_earlier_output(folder, "out.csv")


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.parquet"])
def test_a_full_disk_leaves_the_earlier_output(folder, name):
    import resource

    (folder / name).write_text("earlier")
    words = [*THIELE, "cashflows", "term.yaml", "--step", "weekly", "--output", name]
    done = finished(words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
    assert done.returncode == 2
    assert done.stderr.startswith(f"cannot write {name}: ")
    assert done.stderr.count("\n") == 1
    assert_only_the_earlier_output(folder, name)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_silent(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    done = finished([*THIELE, "reserve", "term.yaml"], stdout=writer, env=os.environ | {"PYTHONUNBUFFERED": unbuffered})
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_dev_stdout_is_appended_to(folder):
    (folder / "log").write_text("earlier\n")
    with (folder / "log").open("a") as log:
        finished([*THIELE, "reserve", "term.yaml", "--format", "csv", "--output", "/dev/stdout"], stdout=log)
    assert (folder / "log").read_text().startswith("earlier\ntime,state,reserve,error\n")


@pytest.mark.parametrize(
    ("fault", "message"), [("KeyError('x')", "internal error: KeyError: 'x'"), ("MemoryError", "out of memory")]
)
def test_an_unforeseen_fault_has_no_traceback(fault, message):
    done = finished(with_reserve_doing(f"raise {fault}"), env=os.environ | {"THIELE_DEBUG": ""})
    assert done.returncode == 3
    assert done.stderr.startswith(message)
    assert "Traceback" not in done.stderr


def test_progress_shows_on_a_terminal_only():
    words = [*THIELE, "backtest", "guarantee.yaml", "--strategy", "unhedged", "--output", "out.csv"]
    assert "Trading" in on_a_terminal(words, "stderr")
    done = finished(words, env=os.environ | {"FORCE_COLOR": "1"})
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_csv_cannot_drive_a_terminal():
    words = with_reserve_doing(r"return solvers.Result({'id': ['\x1b[2J']}, 'ode')", "--format", "csv")
    assert on_a_terminal(words, "stdout").split() == ["id", "\\u001b[2J"]


def test_a_terminal_is_told_of_the_rows_that_it_is_spared():
    lines = on_a_terminal(with_reserve_doing("return solvers.Result({'n': range(2500)}, 'ode')"), "stdout").splitlines()
    assert lines[-2:] == ["1999", "... and 500 more rows; --output FILE.csv writes them all"]


def test_a_plain_reserve_imports_nothing_heavy():
    done = finished([sys.executable, "-X", "importtime", *THIELE[1:], "reserve", "term.yaml"])
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "polars", "pandas", "rich", "numba", "dask", "distributed", "xlsxwriter"}
