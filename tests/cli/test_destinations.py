import os
import stat
from pathlib import Path

import pytest

from thiele.cli.output.destinations import Format, destination_of
from thiele.cli.output.writers import open_writer
from thiele.contracts import InputError

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


def write(path, then=None):
    with open_writer(destination_of(path, Format.CSV)) as writer:
        writer.write({"x": [1.5]})
        if then:
            raise then


@pytest.mark.parametrize("fault", [InputError("bad row"), KeyboardInterrupt()])
def test_a_failed_run_leaves_the_earlier_file_and_nothing_else(tmp_path, fault):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(type(fault)):
        write(path, then=fault)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_run_prints_no_rows(capsys):
    with pytest.raises(InputError):
        write(None, then=InputError("bad row"))
    assert capsys.readouterr().out == ""


@posix_only
def test_a_link_stays_a_link_and_the_mode_stays(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "latest.csv"
    target.write_text("earlier")
    target.chmod(0o640)
    link.symlink_to(target.name)
    write(link)
    assert link.is_symlink()
    assert target.read_text() == "x\n1.5\n"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@posix_only
def test_a_new_file_gets_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix_only
def test_a_named_pipe_is_written_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe)
    assert os.read(reader, 100) == b"x\n1.5\n"
    os.close(reader)
    assert pipe.is_fifo()


@posix_only
def test_an_open_descriptor_is_appended_to(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    with log.open("a") as stream:
        write(Path(f"/dev/fd/{stream.fileno()}"))
    assert log.read_text() == "earlier\nx\n1.5\n"


@pytest.mark.parametrize(
    ("name", "asked", "expected"),
    [("a.CSV", None, "csv"), ("a.txt", None, "table"), ("a.dat", Format.JSON, "json"), ("a.xlsx", None, "xlsx")],
)
def test_the_name_picks_the_format(tmp_path, name, asked, expected):
    assert destination_of(tmp_path / name, asked).format == expected


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("a.xls", None, "gives no format"),
        ("a", None, "gives no format"),
        ("a.csv", Format.JSON, "named as csv, but --format is json"),
        ("missing/a.csv", None, "there is no folder"),
        (".", Format.CSV, "it is a folder"),
        ("x" * 300 + ".csv", None, "cannot write"),
    ],
)
def test_bad_destinations(tmp_path, name, asked, message):
    with pytest.raises(InputError, match=message):
        destination_of(tmp_path / name, asked)


def test_what_may_not_be_written_is_refused(tmp_path, monkeypatch):
    # Modes do not bind root, so the system's answer is faked.
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    (tmp_path / "booked.csv").touch()
    with pytest.raises(InputError, match="it is read-only"):
        destination_of(tmp_path / "booked.csv")
    with pytest.raises(InputError, match="its folder is read-only"):
        destination_of(tmp_path / "new.csv")


@posix_only
def test_a_loop_of_links_is_refused(tmp_path):
    (tmp_path / "a.csv").symlink_to("a.csv")
    with pytest.raises(InputError, match="leads back to itself"):
        destination_of(tmp_path / "a.csv")


@posix_only
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_known_under_another_name(tmp_path, link):
    (tmp_path / "book.csv").touch()
    link(tmp_path / "out.csv", tmp_path / "book.csv")
    with pytest.raises(InputError, match="also an input"):
        destination_of(tmp_path / "out.csv").refuse_inputs([tmp_path / "book.csv"])
