"""Composes YAML text into nodes. It works on the parser's events, so limits hold before anything large is built."""

from pathlib import Path
from typing import Any

import yaml

from thiele.contracts.errors import Origin
from thiele.specs.documents.nodes import Items, Node, Scalar, Section, joined, placed
from thiele.specs.documents.syntax import comma_message, explain_syntax, in_quotes, split_expression
from thiele.specs.problems import Problems, quoted

DEEPEST_NESTING = 30
MOST_VALUES = 50_000  # counting each alias as all that it stands for
MOST_ALIASES = 10_000

# Looking for an expression that YAML split, and composing again, is only a courtesy to a spec that is refused anyway.
_MOST_SEARCHES, _MOST_RECOMPOSED = 100, 500_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TEXT_TAG = "tag:yaml.org,2002:str"
# YAML starts a new line at these, and editors do not. A no-break space comes with text pasted from a document.
_AS_SPACES = dict.fromkeys(map(ord, "\x85\u2028\u2029\xa0"), " ")


class _SplitExpression(Exception):
    """An expression has been reported and put in quotes, and the text must be composed again."""


def compose(text: str, origin: Origin, folder: Path, problems: Problems) -> Node | None:
    """The one document in `text`, which stands at `origin`; None if it is empty."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").translate(_AS_SPACES).split("\n")
    recomposed = 0
    while True:
        composer = _Composer(lines, origin, folder, problems)
        try:
            node = composer.document()
        except _SplitExpression:
            recomposed += len(text)
            if recomposed > _MOST_RECOMPOSED:
                problems.fail()
            continue
        except yaml.MarkedYAMLError as error:
            line, message = explain_syntax(error, lines)
            problems.stop(composer.at(line, origin.key), message)
        return None if node is None else placed(node, origin.key)


class _Composer:
    def __init__(self, lines: list[str], origin: Origin, folder: Path, problems: Problems) -> None:
        self.lines, self.origin, self.folder, self.problems = lines, origin, folder, problems
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # with its count of values and its height
        self.values = self.aliases = self.deepest = self.searches = 0
        text = "\n".join(lines)
        if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
            place = self.at(text.count("\n", 0, control.start()) + 1, origin.key)
            problems.stop(place, f"it holds the control character {control.group()!r}; a spec is plain YAML text")
        self.events = yaml.parse(text, Loader=_LOADER)

    def at(self, line: int, key: str = "") -> Origin:
        """An override has no lines."""
        return Origin(self.origin.file, line if self.origin.line else None, key)

    def document(self) -> Node | None:
        document = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events), self.origin.key, 0, in_flow=False)
                if node == "":
                    continue
                if document is not None:
                    self.problems.stop(node.origin, "a second YAML document starts here; give each its own file")
                document = node
        return document

    def node(self, event: Any, path: str, depth: int, in_flow: bool) -> Node:
        origin = self.at(event.start_mark.line + 1, path)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor or "", origin, depth)
        if event.tag not in (None, _TEXT_TAG):
            tag = event.tag.replace("tag:yaml.org,2002:", "!!")
            self.problems.add(origin, f"the YAML tag {quoted(tag)} is not allowed; remove it, or quote the value")
        values_before, deepest_before, self.deepest = self.values, self.deepest, depth
        self.count(1, depth, origin)
        node: Node
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event, origin, in_flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Items(origin)
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                node.append(self.node(item, joined(path, str(len(node))), depth + 1, bool(event.flow_style)))
        else:
            node = self.section(origin, depth, event.flow_style)
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - values_before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return node

    def count(self, values: int, depth: int, origin: Origin) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        place = Origin(origin.file, origin.line)
        if depth > DEEPEST_NESTING:
            self.problems.stop(place, f"it is nested more than {DEEPEST_NESTING} deep; check its brackets")
        if self.values > MOST_VALUES:
            remedy = "put long lists of figures in a table"
            self.problems.stop(place, f"it has more than {MOST_VALUES:,} values with its aliases expanded; {remedy}")

    def alias(self, anchor: str, origin: Origin, depth: int) -> Node:
        self.aliases += 1
        if self.aliases > MOST_ALIASES:
            self.problems.stop(origin, f"there are more than {MOST_ALIASES:,} aliases; use `definitions`")
        if anchor not in self.anchors:
            self.problems.stop(origin, f"the alias *{anchor} needs a complete &{anchor} before it")
        node, values, height = self.anchors[anchor]
        self.count(values, depth + height, origin)
        return node

    def scalar(self, event: Any, origin: Origin, in_flow: bool) -> Scalar:
        is_quoted = bool(event.style) or event.tag == _TEXT_TAG
        if in_flow and not event.style and event.value.count("(") > event.value.count(")"):
            self.mend_split_expression(event.start_mark.line, event.start_mark.column, origin)
        return Scalar.at(event.value.strip(), origin, self.folder, is_quoted)

    def mend_split_expression(self, line: int, column: int, origin: Origin) -> None:
        self.searches += 1
        rest = "\n".join(self.lines[line:])[column:] if self.searches <= _MOST_SEARCHES else ""
        if (expression := split_expression(rest)) and expression[0] not in "&!":
            self.problems.add(origin, comma_message(expression))
            mended = self.lines[line][:column] + in_quotes(expression) + rest[len(expression) :]
            self.lines[line:] = mended.split("\n")
            raise _SplitExpression

    def section(self, origin: Origin, depth: int, in_flow: bool) -> Section:
        section = Section(origin)
        merged: list[Node] = []
        lines: dict[str, int | None] = {}
        previous: Node | None = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self.node(event, origin.key, depth + 1, in_flow)
            if not isinstance(key, Scalar):
                self.problems.stop(key.origin, "a key must be plain text; check the brackets and colons here")
            value = self.node(next(self.events), joined(origin.key, key), depth + 1, in_flow)
            if key == "<<" and not key.is_quoted:
                merged += value if isinstance(value, Items) else [value]
            elif in_flow and value == "" and key[:1].isdigit() and isinstance(previous, Scalar):
                remedy = "write a number with no thousands separator and with a decimal point, and a list in [...]"
                self.problems.add(previous.origin, f"YAML splits {quoted(f'{previous},{key}')} at the comma; {remedy}")
                continue
            elif in_flow and value == "" and ":" in key and not key.is_quoted:
                word, _, rest = key.partition(":")
                self.problems.add(key.origin, f"a space must follow the colon; write {quoted(f'{word}: {rest}')}")
                section[word] = Scalar.at(rest, key.origin, self.folder)
            elif key in section:
                first = f", first on line {lines[key]}" if lines.get(key) else ""
                self.problems.add(self.at(key.origin.line or 1, value.origin.key), f"duplicate key{first}; keep one")
            else:
                section[key], lines[key] = value, key.origin.line
            previous = value
        for source in merged:
            if not isinstance(source, Section):
                self.problems.stop(source.origin, "`<<` merges mappings; give it an alias of one")
            section.update({key: value for key, value in source.items() if key not in section})
        return section
