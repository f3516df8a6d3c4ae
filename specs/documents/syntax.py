"""Says what a YAML syntax error means for a spec, and finds the expressions that YAML splits at a comma."""

import re

import yaml

from thiele.specs.problems import quoted

_REMEDIES = {
    "mapping values are not allowed": "check the indentation, and quote a value that holds `: `",
    "expected ',' or '}'": "close the `{`, put a comma between its entries, and quote a value that holds , [ ] { or }",
    "expected ',' or ']'": "close the `[`, and put a comma between its items",
    "expected ':'": "write `key: value`, with a space after the colon",
    "cannot start any token": "quote a value that starts with %, @ or a backtick",
    "escape": "write a path with / or in single quotes",
    "nesting depth": "check the brackets",
    "end of stream": "close the quote",
    "alphabetic or numeric": "quote a value that starts with * or &",
}
_LONGEST_SEARCH = 5000
_GENERAL_REMEDY = "line up the keys of a section, and quote the whole of a value that starts with a quote"


def explain_syntax(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """The line at fault and what to do about it."""
    problem = error.problem or "it cannot be read"
    # Something left open is noticed only later; the place to look is where it began.
    left_open = "block" not in (error.context or "block")
    mark = error.context_mark if left_open and error.context_mark else error.problem_mark
    line = min(mark.line if mark else 0, len(lines) - 1)
    if "tab" in problem or re.match(r" *\t", lines[line]):
        return line + 1, "not valid YAML: a tab is used to indent; use spaces"
    remedy = next((remedy for words, remedy in _REMEDIES.items() if words in problem), _GENERAL_REMEDY)
    return line + 1, f"not valid YAML: {problem}; {remedy}"


def split_expression(source: str) -> str | None:
    """The expression that starts `source`, if YAML would cut it at a comma between its parentheses."""
    depth, has_comma = 0, False
    for position, character in enumerate(source[:_LONGEST_SEARCH]):
        depth += (character == "(") - (character == ")")
        if character in "{}[]" or (character == "," and depth <= 0):
            return source[:position].rstrip() if has_comma and depth == 0 else None
        has_comma = has_comma or character == ","
    return None


def comma_message(expression: str) -> str:
    one_line = " ".join(expression.split())
    return (
        f"YAML splits the unquoted {quoted(one_line)} at the comma, because it is inside {{...}} or [...]; "
        f"quote it: {in_quotes(one_line)}"
    )


def in_quotes(expression: str) -> str:
    if '"' in expression or "\\" in expression:
        return "'" + expression.replace("'", "''") + "'"
    return f'"{expression}"'
