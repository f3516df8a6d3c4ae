"""The states and the transitions between them."""

from collections.abc import Sequence

from thiele.contracts.contract import Transition
from thiele.specs.building.scope import Scope
from thiele.specs.documents.nodes import FAULTY, Scalar
from thiele.specs.expressions.places import RUNNING
from thiele.specs.problems import Problems, not_supported, printable, quoted, suggestion
from thiele.specs.schema.spec import TransitionKeys

MOST_TRANSITIONS = 10_000  # counting each state of a `from` list
LONGEST_LABEL = 200

_OUTSIDE = "outside"


def label(source: Scalar, problems: Problems) -> str:
    """The name of a state, a transition, a payment or an instrument, which results will show."""
    if len(source) > LONGEST_LABEL or printable(source) != source:
        problems.add(source.origin, f"give a name of at most {LONGEST_LABEL} characters, on one line")
    return str(source)


class States:
    def __init__(self, names: Sequence[Scalar], problems: Problems) -> None:
        self.problems = problems
        self.is_sound = all(names)
        self.positions: dict[str, int] = {}
        self.names: list[Scalar] = []
        for name in filter(None, names):
            if name in self.positions:
                problems.add(name.origin, f"the state {quoted(name)} is listed twice; keep one")
                continue
            if name == _OUTSIDE:
                problems.add(name.origin, "`outside` is kept for open books; give the state another name")
            elif "," in name and len(names) == 1:
                problems.add(name.origin, f"this is one name; write a list in brackets, as in [{name}]")
                self.is_sound = False
            self.positions[label(name, problems)] = len(self.names)
            self.names.append(name)

    def find(self, name: Scalar) -> int | None:
        if name in self.positions:
            return self.positions[name]
        if name == _OUTSIDE:
            self.problems.add(name.origin, not_supported("an open book (`outside`)", "use one of the `states`"))
        elif self.is_sound and name is not FAULTY:
            remedy = "write a list in brackets" if "," in name else suggestion(name, self.positions)
            self.problems.add(name.origin, f"unknown state {quoted(name)}; {remedy}")
        return None

    def find_all(self, names: Sequence[Scalar]) -> tuple[int, ...]:
        found: dict[int, None] = {}
        for name in names:
            position = self.find(name)
            if position in found:
                self.problems.add(name.origin, f"the state {quoted(name)} is listed twice; keep one")
            elif position is not None:
                found[position] = None
        return tuple(found)


def build_transitions(entries: Sequence[TransitionKeys], states: States, scope: Scope) -> tuple[Transition, ...]:
    problems = scope.problems
    transitions: list[Transition] = []
    seen: set[tuple[str, int, int]] = set()
    for keys in entries:
        sources, target = states.find_all(keys.sources), states.find(keys.to)
        intensity = scope.formula(keys.intensity, RUNNING)
        if target is None:
            continue
        for source in sources:
            if source == target:
                problems.add(keys.to.origin, not_supported("a renewal (`from` equal to `to`)", "give two states"))
            name = label(keys.name, problems) if keys.name else f"{states.names[source]}->{keys.to}"
            if (name, source, target) in seen:
                remedy = "if they are two causes, give each a `name`"
                problems.warn(keys.origin, f"{quoted(name)} is given twice, and the intensities are added; {remedy}")
            seen.add((name, source, target))
            transitions.append(Transition(name, source, target, intensity))
        if len(transitions) > MOST_TRANSITIONS:
            problems.stop(keys.origin, f"there are more than {MOST_TRANSITIONS:,} transitions; merge some states")
    return tuple(transitions)
