"""A table's rate at any age, duration and year."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from thiele.contracts.arrays import CERTAIN
from thiele.contracts.curves import Curve
from thiele.contracts.tables import Improvement, Select, Table

Q = np.array([0.1, 0.2, 0.4])


def rate(table, age, t=0.0, year=2020.0, scale=1.0):
    return float(table.rate(*map(np.asarray, (age, t, year, scale))))


def dying(table, start, end, **keys):
    return -math.expm1(-quad(lambda age: rate(table, age, **keys), start, end)[0])


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("nearest", [False, True])
@pytest.mark.parametrize(("scale", "q"), [(1.0, 0.2), (0.5, 0.1)])
def test_a_year_of_the_rate_gives_back_q(uniform, nearest, scale, q):
    start = 41 - 0.5 * nearest
    assert dying(Table("t", 40, Q, uniform=uniform, nearest=nearest), start, start + 1, scale=scale) == pytest.approx(q)


def test_uniform_deaths_are_spread_evenly():
    assert dying(Table("t", 40, Q, uniform=True), 41, 41.25) == pytest.approx(0.05)


def test_a_birthday_survives_rounding():
    assert rate(Table("t", 40, Q, "intensity"), np.nextafter(41, 0)) == 0.2


def test_a_scale_is_capped_and_leaves_a_closing_rate():
    table = Table("t", 40, np.array([0.6, 1.0]))
    assert rate(table, 40, scale=2.0) == rate(table, 41, scale=0.5) == CERTAIN
    assert not table.lists(*map(np.asarray, (42.0, 0.0, 0.0, 1.0)))


@pytest.mark.parametrize(("beyond", "expected"), [("error", math.nan), ("last", 0.4), ("dead", CERTAIN)])
def test_past_the_last_age(beyond, expected):
    table = Table("t", 40, Q, "intensity", beyond=beyond)
    assert rate(table, 70) == pytest.approx(expected, nan_ok=True)
    assert math.isnan(rate(table, 39.9))


def test_a_gap_is_named_with_the_ages_that_there_are():
    table = Table("q.csv", 40, np.array([0.1, 0.1, np.nan, 0.1]))
    assert math.isnan(rate(table, 42.5))
    assert table.lack(42.5, 0, 0, 1).startswith("q.csv has no rate for age 42; it has ages 40 to 41, 43.")


@pytest.mark.parametrize("first", [0, 1])
def test_the_first_policy_year_may_be_labelled_0_or_1(first):
    table = Table("t", first, Q, "intensity", by_policy_year=True)
    assert [rate(table, 60, t) for t in (0, 0.99, 1)] == [0.1, 0.1, 0.2]


@pytest.mark.parametrize("by_issue_age", [True, False])
def test_select_and_improved_rates_agree_with_a_direct_look_up(by_issue_age):
    generator = np.random.default_rng(0)
    ultimate, select, falls = (generator.uniform(0, 0.1, shape) for shape in (60, (30, 3), (20, 5)))
    table = Table(
        "t",
        30,
        ultimate,
        select=Select(30, select, by_issue_age),
        improvement=Improvement("s", 2012, 30, falls, 2011),
    )
    for issue_age, t, year in generator.uniform((30, 0, 2010), (55, 6, 2020), (200, 3)):
        row = int(issue_age + t) - 30
        q = select[int(issue_age) - 30 if by_issue_age else row, int(t)] if t < 3 else ultimate[row]
        levels = np.cumprod([1, *(1 - falls[min(row, 19), min(each, 4)] for each in range(10))])
        q *= 0.9 * levels[int(year) - 2010] / levels[2]
        assert rate(table, issue_age + t, t, year, 0.9) == pytest.approx(-math.log1p(-q), rel=1e-12)


def test_a_curve_is_log_linear_from_0_and_keeps_its_last_forward():
    curve = Curve(np.array([1.0, 3.0]), np.array([-0.02, -0.08]))
    assert curve.log_discount(np.array([0, 0.5, 2, 5])) == pytest.approx([0, -0.01, -0.05, -0.14])
    assert curve.forward(np.array([0, 1, 9])) == pytest.approx([0.02, 0.03, 0.03])
