"""The keys of a spec, of its policy, of its transitions and of its payments."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from thiele.specs.documents.nodes import Node, Scalar, Section
from thiele.specs.schema.base import Keys, Value, Values, nested, one_value, tagged
from thiele.specs.schema.factors import AnyFactor, CorrelationKeys
from thiele.specs.schema.market import MarketKeys
from thiele.specs.schema.tables import TableKeys


def _counts(node: Node, info: ValidationInfo) -> Scalar | dict[str, Scalar]:
    if isinstance(node, Section) and node:
        return {state: one_value(count, info) for state, count in node.items()}
    return one_value(node, info)


class PolicyKeys(Keys):
    synonyms: ClassVar[Mapping[str, str]] = {"issue_age": "age", "entry_age": "age", "maturity": "term"}

    age: Value | None = None
    term: Value | None = None
    elapsed: Value | None = None
    state: Value | None = None
    duration: Value | None = None
    count: Annotated[Scalar | dict[str, Scalar] | None, PlainValidator(_counts)] = None
    birth_date: Value | None = None
    issue_date: Value | None = None


class TransitionKeys(Keys):
    unsupported: ClassVar[Mapping[str, str]] = {
        "per": "an intensity for a whole book (`per`)",
        "size": "moving several policies at once (`size`)",
    }
    synonyms: ClassVar[Mapping[str, str]] = {"rate": "intensity", "hazard": "intensity", "force": "intensity"}

    sources: Values = Field(alias="from", description="the state that it leaves, or a list of them")
    to: Value = Field(description="the state that it enters")
    intensity: Value = Field(description="the intensity for one policy, a year")
    name: Value | None = None


class PaymentKeys(Keys):
    synonyms: ClassVar[Mapping[str, str]] = {"value": "amount", "benefit": "amount"}

    name: Value | None = None
    type: Value = Field(description="the type of payment")
    amount: Value = Field(description="what the insurer pays; a premium is negative")


class _RecurringKeys(PaymentKeys):
    synonyms: ClassVar[Mapping[str, str]] = {**PaymentKeys.synonyms, "end": "stop", "until": "stop"}

    frequency: Value | None = None
    start: Value | None = None
    stop: Value | None = None


class AnnuityKeys(_RecurringKeys):
    unsupported: ClassVar[Mapping[str, str]] = {
        "deferred": "a deferred period (`deferred`)",
        "max_duration": "a longest claim (`max_duration`)",
        "anchor": "counting instalments from entry (`anchor`)",
    }

    state: Values = Field(description="the state in which it is paid, or a list of them")
    timing: Literal["advance", "arrears"] | None = None


class TransitionPaymentKeys(_RecurringKeys):
    unsupported: ClassVar[Mapping[str, str]] = {"evaluate": "fixing the amount on the day it is paid (`evaluate`)"}

    to: Values = Field(description="the state on entering which it is paid")
    sources: Values | None = Field(None, alias="from")


class MaturityKeys(PaymentKeys):
    synonyms: ClassVar[Mapping[str, str]] = {**PaymentKeys.synonyms, "time": "at", "times": "at"}

    state: Values = Field(description="the state in which it is paid, or a list of them")
    at: Values | None = None


PAYMENT_TYPES: dict[str, type[PaymentKeys]] = {
    "annuity": AnnuityKeys,
    "transition": TransitionPaymentKeys,
    "maturity": MaturityKeys,
}


class SpecKeys(Keys):
    unsupported: ClassVar[Mapping[str, str]] = {
        "events": "a model with `events`",
        "bases": "a set of named `bases`",
    }

    version: Value | None = None
    name: Value | None = None
    include: Values | None = None
    valuation_date: Value | None = None
    parameters: dict[str, Value] = Field(default_factory=dict)
    definitions: dict[str, Value] = Field(default_factory=dict)
    policy: PolicyKeys | None = None
    states: Values = Field(description="a list of states, as in [alive, dead]")
    tables: dict[str, Annotated[TableKeys, nested(TableKeys)]] = Field(default_factory=dict)
    transitions: list[TransitionKeys] = Field(default_factory=list)
    payments: list[Annotated[PaymentKeys | None, tagged("type", PAYMENT_TYPES, ("event",))]] = Field(
        default_factory=list
    )
    market: MarketKeys | None = None
    factors: dict[str, AnyFactor] = Field(default_factory=dict)
    correlations: list[Annotated[CorrelationKeys, nested(CorrelationKeys)]] = Field(default_factory=list)
    columns: dict[str, Value] = Field(default_factory=dict)
