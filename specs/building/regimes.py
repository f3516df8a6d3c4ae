"""Factors with finitely many states: the names that they give, their probabilities and their switches."""

from collections.abc import Collection, Sequence
from functools import partial

from thiele.contracts.expressions.tree import ZERO, Expr, Formula
from thiele.contracts.factors import Regimes, RegimeSwitch
from thiele.specs.building.chain import label
from thiele.specs.building.scope import Scope
from thiele.specs.documents.nodes import FAULTY, Scalar
from thiele.specs.expressions.binding import UNKNOWN
from thiele.specs.expressions.places import RUNNING
from thiele.specs.problems import NOWHERE, closest, listed, quoted, suggestion
from thiele.specs.schema.factors import PROBABILITY, RegimesKeys
from thiele.specs.schema.spec import SpecKeys

MOST_JOINT_REGIMES = 256


def plan_regimes(word: str, keys: RegimesKeys, sound_names: Collection[str], scope: Scope) -> None:
    """The factor's own name is the text of its current regime, and each value is a choice on that regime."""
    binder, position = scope.binder, scope.binder.node("name", value=word)
    if word in sound_names:
        labels = [binder.node("text", value=each) for each in keys.regimes]
        binder.meanings[word] = meaning = _choice(position, labels, scope) if labels else UNKNOWN
        if len(labels) > 1:
            binder.regimes[meaning] = position, list(keys.regimes)
        if labels:
            binder.texts[meaning] = f'`{word}` is a regime, to be tested as in {word} == "{labels[0].value}"'
    for name, first in keys.value_names().items():
        if name in sound_names:
            sources = [regime.get(name, FAULTY) for regime in keys.regimes.values()]
            scope.plan(name, first.origin, scope.mentions(*sources), partial(_value, position, sources, scope))


def _value(position: Expr, sources: Sequence[Scalar], scope: Scope) -> Expr:
    return _choice(position, [scope.tree(source, RUNNING) for source in sources], scope)


def _choice(position: Expr, branches: Sequence[Expr], scope: Scope, first: int = 0) -> Expr:
    """By halves, which keeps the tree shallow."""
    if len(branches) == 1:
        return branches[0]
    half, node = len(branches) // 2, scope.binder.node
    lower = _choice(position, branches[:half], scope, first)
    upper = _choice(position, branches[half:], scope, first + half)
    return node("where", node("<", position, node("number", value=first + half - 0.5)), lower, upper)


def build_regimes(spec: SpecKeys, scope: Scope) -> tuple[Regimes, ...]:
    found, joint = [], 1
    for word, keys in spec.factors.items():
        if isinstance(keys, RegimesKeys) and keys.regimes:
            joint *= len(keys.regimes)
            if joint > MOST_JOINT_REGIMES:
                limit = f"a spec may have at most {MOST_JOINT_REGIMES}, so merge some"
                scope.problems.stop(keys.origin, f"this makes {joint:,} combinations of regimes; {limit}")
            _require_every_value(keys, scope)
            labels = [label(Scalar.at(each, keys.origin), scope.problems) for each in keys.regimes]
            found.append(Regimes(word, tuple(labels), _probabilities(keys, scope), _switches(keys, scope), keys.origin))
    return tuple(found)


def _require_every_value(keys: RegimesKeys, scope: Scope) -> None:
    """Of two names that are alike and never meet, the rarer is taken for a slip."""
    givers = {
        name: [title for title, regime in keys.regimes.items() if name in regime]
        for name in (PROBABILITY, *keys.value_names())
    }
    excused = {(title, name) for title, regime in keys.regimes.items() if regime.node is FAULTY for name in givers}
    for name, first in reversed(keys.value_names().items()):
        rivals = [other for other in givers if set(givers[other]).isdisjoint(givers[name])]
        meant = closest(
            name, [each for each in rivals if each == PROBABILITY or len(givers[each]) >= len(givers[name])]
        )
        if meant and not (meant == PROBABILITY and name in scope.used):
            scope.problems.add(
                first.origin, f"{quoted(name)} is not among the other keys; did you mean {quoted(meant)}?"
            )
            excused |= {(title, meant) for title in givers.pop(name)}
    for title, regime in keys.regimes.items():
        if missing := [name for name in givers if name not in (PROBABILITY, *regime) and (title, name) not in excused]:
            remedy = "give every regime a value for each name"
            scope.problems.add(regime.node.origin, f"it lacks {listed(list(map(quoted, missing)))}; {remedy}")


def _probabilities(keys: RegimesKeys, scope: Scope) -> tuple[Formula, ...]:
    """A regime without one has none: the sum is checked, so nothing is lost in silence."""
    found = []
    for regime in keys.regimes.values():
        is_faulty = regime.node is FAULTY or any(closest(name, [PROBABILITY]) for name in regime.keys() - scope.used)
        default = Formula(UNKNOWN, NOWHERE) if is_faulty else Formula(ZERO, regime.node.origin)
        found.append(scope.optional(regime.get(PROBABILITY)) or default)
    return tuple(found)


def _switches(keys: RegimesKeys, scope: Scope) -> tuple[RegimeSwitch, ...]:
    problems, positions = scope.problems, {title: position for position, title in enumerate(keys.regimes)}
    found: dict[tuple[int, int], RegimeSwitch] = {}
    for switch in keys.switches:
        intensity = scope.formula(switch.intensity, RUNNING)
        for title in [each for each in (*switch.sources, switch.to) if each not in positions]:
            problems.add(title.origin, f"unknown regime {quoted(title)}; {suggestion(title, positions)}")
        for source in [each for each in switch.sources if each in positions and switch.to in positions]:
            pair = positions[source], positions[switch.to]
            if source == switch.to:
                problems.add(switch.to.origin, f"it leads from {quoted(source)} to itself; give two regimes")
            elif pair in found:
                problems.add(
                    switch.origin, f"{quoted(f'{source}->{switch.to}')} is given twice; keep one, with the sum"
                )
            else:
                found[pair] = RegimeSwitch(*pair, intensity)
    return tuple(found.values())
