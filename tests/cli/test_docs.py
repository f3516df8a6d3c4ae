"""Runs the commands and the Python in the README and the manual, and compares what they print with what is shown.

In a `console` block, `$ thiele ...` runs in a folder that holds the examples, and `$ cat FILE` shows a file, or makes
it if there is none. A line `...` stands for any lines. Figures agree within the digits shown; errors are not compared.
"""

import doctest
import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from support import EXAMPLES

ROOT = EXAMPLES.parent
PAGES = {
    page.name: page.read_text(encoding="utf-8") for page in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
}
FIGURE = re.compile(r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")
ERROR = re.compile(r"(\w+_)?error")
RULE = re.compile(r"-+(  -+)+")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def steps(page):
    """Each command's words, and the text shown under it."""
    for block in blocks(page, "console"):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            line, _, shown = step.partition("\n")
            yield shlex.split(line, comments=True), shown


def without_errors(text):
    """The lines of a text table, of CSV or of JSON, less the error columns and the layout."""
    lines, split, dropped = [line for line in text.splitlines() if line.strip()], None, set()
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if RULE.fullmatch(following):
            starts = [0, *(dashes.end() for dashes in re.finditer("-+ ", following))]
            split = cutter(starts)
        elif "error" in line.split(","):
            split = re.compile(",").split
        cells = [cell.strip() for cell in split(line)] if split else []
        dropped = {position for position, cell in enumerate(cells) if ERROR.fullmatch(cell)} or dropped
        if split and line.strip() != "...":
            kept = " ".join(cell for position, cell in enumerate(cells) if position not in dropped)
            plain = kept.replace(",", "")
        else:
            plain = re.sub(r'(error": )[^,}]+', r"\1", line)
        if not RULE.fullmatch(line):
            yield " ".join(plain.split())


def cutter(starts):
    return lambda line: [line[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def same_line(shown, printed):
    ours, theirs = FIGURE.split(shown), FIGURE.split(printed)
    return ours[::2] == theirs[::2] and all(map(same_figure, ours[1::2], theirs[1::2]))


def same_figure(shown, printed):
    shown, printed = Decimal(shown), Decimal(printed)
    last_digit = Decimal(10) ** shown.as_tuple().exponent
    # Another processor may round the last digit the other way, or differ in the last few of seventeen.
    return abs(shown - printed) <= max(last_digit if last_digit != 1 else Decimal("0.5"), abs(shown) / 10**10)


def same_lines(shown, printed):
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(same_lines(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and same_line(shown[0], printed[0]) and same_lines(shown[1:], printed[1:])


def shows(shown, printed):
    return same_lines(list(without_errors(shown)), list(without_errors(printed)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Without the specs of the other tests, whose names a page might use."""
    monkeypatch.chdir(tmp_path)


def fault_of(thiele, words, shown):
    outcome = thiele(words[1:])
    if outcome.code == 0 and (not shown.strip() or shows(shown, outcome.out)):
        return None
    if shown.strip() and shows(shown, outcome.err + outcome.out):
        return None
    return f"$ {shlex.join(words)}\n{outcome.err}{outcome.out}"


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if "\n$ thiele " in page])
def test_commands_print_what_is_shown(thiele, monkeypatch, tmp_path_factory, name):
    thiele("init all")
    faults = []
    for words, shown in steps(PAGES[name]):
        if words[0] == "cat":
            file = Path(words[1])
            if not file.exists():
                file.write_text(shown, encoding="utf-8")
            elif not shows(shown, file.read_text(encoding="utf-8")):
                faults.append(f"$ cat {file}\n{file.read_text(encoding='utf-8')}")
        elif words[:2] == ["thiele", "init"]:
            with monkeypatch.context() as elsewhere:
                elsewhere.chdir(tmp_path_factory.mktemp("empty"))
                faults.append(fault_of(thiele, words, shown))
        elif words[0] == "thiele" and not any(word.startswith("--cluster") for word in words):
            faults.append(fault_of(thiele, words, shown))
    if any(faults):
        pytest.fail(f"{name} shows something other than:\n\n" + "\n".join(filter(None, faults)), pytrace=False)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page, "pycon")])
def test_python_prints_what_is_shown(thiele, name):
    thiele("init all")
    session = doctest.DocTestParser().get_doctest("\n".join(blocks(PAGES[name], "pycon")), {}, name, name, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session).failed == 0


def test_the_comparison_notices_what_it_should():
    table = "state   reserve    error\n-----  --------  -------\nalive  1,234.56  1.0e-09\ndead       0.00        0\n"
    assert shows(table, table.replace("1.0e-09", "7.7e-12"))
    assert shows(table.replace("1,234.56", "1,234.6 "), table)
    assert shows(table.replace("alive  1,234.56  1.0e-09", "..."), table)
    assert shows("x,error\n1.5,1e-9", "x,error\n1.5,2e-12")
    for wrong in (("1,234.56", "1,234.58"), (" 1,234.56", "-1,234.56"), ("alive", "sick "), ("dead", "\n\ndead\nmore")):
        assert not shows(table, table.replace(*wrong))
