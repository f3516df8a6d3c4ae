"""Tells a parameter that is text, such as `F` or `non-smoker`, from one that is a number or an expression."""

import re
from collections.abc import Collection

from thiele.specs.documents.nodes import Node, Scalar, scalars
from thiele.specs.expressions.binding import CONSTANTS, FUNCTIONS, POLICY_FIGURES
from thiele.specs.expressions.parser import parse
from thiele.specs.expressions.tokens import NAME, ExpressionError, is_not_finite

_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2\d{4}")
_BESIDE_TEXT = re.compile(rf"""\b({NAME.pattern})\s*[=!]=\s*["']|["']\s*[=!]=\s*({NAME.pattern})""")
_ARITHMETIC = re.compile(r"""[*^()<>="]|^[-+']|\s[-+/]|[-+/]\s""")


def compared_with_text(document: Node) -> set[str]:
    """The names that an expression compares with a text in quotes."""
    sources = {source for source in scalars(document) if "=" in source}
    return {left or right for source in sources for left, right in _BESIDE_TEXT.findall(source)}


def is_text(name: str, value: Scalar, parameters: Collection[str], others: Collection[str], is_compared: bool) -> bool:
    """Whether the value is text as it stands. `others` holds the names that are not parameters.

    A parameter that `is_compared` with text is text even if it looks like a number, as `18-25` or `007` does.
    """
    words = set(NAME.findall(value))
    if is_compared and '"' not in value and value[0] != "'" and not any(word in parameters for word in words - {name}):
        return True
    if is_not_finite(value):
        return value.is_quoted
    if NAME.fullmatch(value):
        return value.is_quoted or value == name or value not in (*parameters, *CONSTANTS, *POLICY_FIGURES)
    if _DATE.fullmatch(value):
        return True
    try:
        if all(word != name and (word in parameters or word in others) for word in parse(value).names):
            return False
    except ExpressionError:
        if not words and not re.fullmatch(r"[\d:]+|\d+\+", value) and not value.is_quoted:
            return False  # a mistyped number, such as 1,000
    if value.is_quoted and not any(word in parameters or word in others or word in FUNCTIONS for word in words):
        return True
    return not _ARITHMETIC.search(value)
