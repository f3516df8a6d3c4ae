"""Curves: their layouts, their conventions and their extrapolation."""

import datetime
import re

import numpy as np
import pytest

from thiele.contracts.errors import InputError
from thiele.specs.files.sources import SmithWilsonSource

YEARS, RATES = np.array([0.5, 1, 10]), np.array([0.02, 0.025, 0.03])
PLAIN = "maturity,rate\n0.5,0.02\n1,0.025\n10,0.03\n"
DAILY = 'Date,"6 Mo","1 Yr","10 Yr"\n02/03/2024,2,2.5,3\n02/02/2024,4,4,4\n'
PARAMETERS_ABOVE = [
    [],
    ["", "Main menu", "Euro", "Iceland"],
    ["", "", "EUR_31_12_2022_SWP", "IS_31_12_2022_GVT"],
    ["", "Coupon_freq", 1, 0],
    ["", "UFR", 3.45, 3.45],
    ["", "alpha", 0.12, 0.1],
    ["", "VA"],
    *(["", years, rate, 0.4] for years, rate in zip(YEARS, RATES, strict=True)),
]
SERIES = {"BETA0": 1.5, "PY_1Y": 9, "SR_10Y": 3, "SR_1Y": 2.5, "SR_6M": 2}
LONG = "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,DECIMALS\n" + "".join(
    f"YC.B.U2.{name},{name},2024-02-0{day},{rate * day},6\n" for name, rate in SERIES.items() for day in (1, 2)
)
READABLE = {
    "plain": (PLAIN, {}),
    "spaces after commas": (PLAIN.replace(",", ", "), {}),
    "decimal commas": (PLAIN.replace(",", ";").replace(".", ","), {}),
    "no header": (PLAIN.partition("\n")[2], {}),
    "unsorted, from 0": ("rate,term\n0.03,10\n0,0\n0.025,1\n0.02,0.5\n", {}),
    "row numbers": (",maturity,rate\n0,0.5,0.02\n1,1,0.025\n2,10,0.03\n", {}),
    "tenors": ("Tenor,Yield\n6M,2%\n1Y,2.5%\n10 years,3%\n", {}),
    "signs and unit": ("Tenor,Yield\n6M,2%\n1Y,2.5%\n10Y,3%\n", {"unit": "percent"}),
    "tenors and years": ("Tenor,Years,Zero rate\n6M,0.5,0.02\n1Y,1,0.025\n10Y,10,0.03\n", {}),
    "months": ("term_months,spot (%)\n6,2\n12,2.5\n120,3\n", {}),
    "by kind": ("t,forward,spot\n0.5,0.1,0.02\n1,0.1,0.025\n10,0.1,0.03\n", {"kind": "spot"}),
    "basis points": ("t,r\n0.5,200\n1,250\n10,300\n", {"unit": "basis-points"}),
    "a day a row": (DAILY, {"date": "2024-02-03", "unit": "percent", "kind": "spot"}),
    "a day a column": ("t,2023-12-29,2024-12-31\n0.5,0.1,0.02\n1,0.1,0.025\n10,0.1,0.03\n", {"date": "2024-12-31"}),
    "plain numbers across": ("years:,0.5,1,10\n02 Jan 24,0.02,0.025,0.03\n", {}),
    "no corner": (",0.5,1,10\n2024-01-02,0.02,0.025,0.03\n", {}),
    "one row": ("6M,1Y,10Y\n0.02,0.025,0.03\n", {}),
    "named rows": ("curve,6M,1Y,10Y\nup,0.1,0.1,0.1\nbase,0.02,0.025,0.03\n", {"column": "base"}),
    "named blocks": ("ccy,t,r\nUSD,1,0.1\nEUR,0.5,0.02\nEUR,1,0.025\nEUR,10,0.03\n", {"column": "EUR"}),
    "series": ("DATE,DGS6MO,DGS1,DGS10\n2024-01-02,2,2.5,3\n", {"unit": "percent", "kind": "spot"}),
    "long": (LONG, {"date": datetime.date(2024, 2, 1), "unit": "percent"}),
    "parameters above": ({"RFR": PARAMETERS_ABOVE}, {"column": "Euro", "date": "2022-12-31"}),
}


@pytest.mark.parametrize("name", READABLE)
def test_a_layout_gives_the_same_curve(files, name):
    content, keys = READABLE[name]
    curve = files.curve(content, **keys)
    assert curve.nodes.tolist() == YEARS.tolist()
    assert np.exp(curve.log_discounts) == pytest.approx((1 + RATES) ** -YEARS, rel=1e-14)
    assert files.warnings == ""


REFUSED = [
    ("maturity,rate\n1,3.5\n", {}, "data:2: .*350%.*unit: percent"),
    ("maturity,rate\n1,-0.55\n10,0.02\n", {}, "unit: percent"),
    ("t,x\n1,0.98\n2,0.95\n", {}, "kind: discount"),
    ("maturity,discount factor\n1,0.98\n", {}, "kind: discount"),
    ("maturity,forward rate\n1,0.02\n", {}, "kind: forward"),
    ("maturity,swap rate\n1,0.02\n", {}, "kind: par"),
    (PLAIN, {"kind": "discount"}, "no discount factor"),
    ("t,df\n1,98.5\n", {"kind": "discount"}, "per 100"),
    ("t,df\n0,0.99\n1,0.98\n", {"kind": "discount"}, "must be 1"),
    ("t,f\n0,0.01\n1,0.02\n", {"kind": "forward"}, "end of its period"),
    ("t,c\n1,0.01\n30,0.01\n31,0.29\n", {"kind": "par"}, "data:4: no discount factor fits"),
    ("t,a,b\n1,0.01,0.02\n", {}, "one of `a`, `b`"),
    (PLAIN + "1,0.03\n", {}, "data:5: .*also on line 3"),
    (PLAIN.replace("0.5", "n/a"), {}, "data:2: .*not a maturity"),
    (PLAIN.replace("0.5", "-1"), {}, "from 0 to 200"),
    ("t,r\n2025,0.01\n", {}, "years from the valuation"),
    ("maturity,r\n2025-12-31,0.01\n", {}, "not a maturity"),
    ("t,r\n0,0.01\n", {}, "no quote"),
    (DAILY, {}, "date: 2024-02-03"),
    (DAILY, {"date": "2024-02-04"}, "no curve for 2024-02-04"),
    (DAILY, {"date": "02/03/2024"}, "no clear date"),
    (DAILY.replace(" Yr", "Y"), {"date": "2024-02-03"}, "could be 2024-03-02 or 2024-02-03"),
    (PLAIN, {"date": "2024-02-03"}, "holds no dates"),
    ({"RFR": PARAMETERS_ABOVE}, {"column": "Euro", "date": "2023-12-31"}, "no curve for"),
    (PLAIN, {"extrapolation": SmithWilsonSource(ufr=3.45, alpha=0.1)}, "0.0345"),
    (PLAIN, {"extrapolation": SmithWilsonSource(ufr=0.03, alpha=0)}, "alpha"),
    (PLAIN, {"extrapolation": SmithWilsonSource(ufr=0.03, alpha=0.1, last_liquid=0.1)}, "last_liquid"),
    ("t,r\n1,0.01\n2,0.14\n", {"extrapolation": SmithWilsonSource(ufr=0.02, alpha=0.05)}, "raise `alpha`"),
]


@pytest.mark.parametrize(("content", "keys", "message"), REFUSED, ids=[each[2] for each in REFUSED])
def test_a_doubtful_file_is_refused(files, content, keys, message):
    with pytest.raises(InputError, match=message):
        files.curve(content, **keys)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (PLAIN.replace("0.025", ""), {}, "data:3: there is no quote for the maturity 1"),
        (PLAIN.replace("0.5", "half"), {}, "data:2: this row is left out"),
        (PLAIN.replace("0.03", "0.2"), {}, "20%"),
        (PLAIN, {"unit": "percent"}, "remove `unit: percent`"),
        (DAILY, {"date": "2024-02-03", "unit": "percent"}, "par yields"),
        ("t,spot (continuous)\n1,0.02\n", {}, "compound continuously"),
        ("date,1Y,2Y,long\n2024-01-02,0.02,0.02,0.03\n", {}, "column D .* left out"),
    ],
)
def test_a_likely_slip_is_pointed_out(files, content, keys, message):
    files.curve(content, **keys)
    assert re.search(message, files.warnings)


def text_of(years, values):
    return "t,x\n" + "".join(f"{each:.17g},{value:.17g}\n" for each, value in zip(years, values, strict=True))


@pytest.mark.parametrize("kind", ["spot", "par", "forward"])
@pytest.mark.parametrize(
    ("compounding", "growth"),
    [("annual", 1.04), ("half-yearly", 1.02**2), ("quarterly", 1.01**4), ("continuous", np.exp(0.04))],
)
def test_a_flat_curve_is_flat_in_every_convention(files, kind, compounding, growth):
    curve = files.curve(text_of([1, 2, 7, 30], [0.04] * 4), kind=kind, compounding=compounding)
    assert curve.forward(np.array([0, 1.5, 20, 90])) == pytest.approx(np.log(growth), rel=1e-12)


def test_forwards_and_factors_restate_spot_rates(files):
    factors = (1 + RATES) ** -YEARS
    forwards = (np.append(1, factors[:-1]) / factors) ** (1 / np.diff(YEARS, prepend=0)) - 1
    for kind, values in (("discount", factors), ("forward", forwards)):
        assert files.curve(text_of(YEARS, values), kind=kind).log_discounts == pytest.approx(np.log(factors))


@pytest.mark.parametrize("seed", range(5))
def test_par_rates_are_bootstrapped_as_quantlib_does(files, seed):
    ql = pytest.importorskip("QuantLib")
    months = np.array([1, 3, 6, 9, 12, 24, 60, 120, 360])
    rates = np.random.default_rng(seed).normal(0, 0.002, len(months)).cumsum() + 0.01 * seed
    ql.Settings.instance().evaluationDate = today = ql.Date(1, 1, 2024)
    count, helpers = ql.Thirty360(ql.Thirty360.BondBasis), []
    for length, rate in zip(months.tolist(), rates.tolist(), strict=True):
        end = today + ql.Period(length, ql.Months)
        dates = ql.MakeSchedule(today, end, ql.Period("6M"), backwards=True)
        helpers.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, dates, [rate], count))
    peer = ql.PiecewiseLogLinearDiscount(today, helpers, count)
    curve = files.curve(text_of(months / 12, rates), kind="par", compounding="half-yearly")
    times = np.linspace(0.1, 30, 40)
    assert np.exp(curve.log_discount(times)) == pytest.approx([peer.discount(each) for each in times], rel=1e-9)


def test_smith_wilson_agrees_with_the_sum_of_wilson_functions(files):
    ufr, alpha, years = 0.0345, 0.12, np.arange(1.0, 31)
    rates = 0.03 + 0.004 * np.sin(years / 5)

    def wilson(t, u):
        low, high = np.minimum.outer(t, u), np.maximum.outer(t, u)
        return (1 + ufr) ** -(low + high) * (alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low))

    liquid, later = years[:20], np.array([20, 20.3, 25, 60, 150])
    weights = np.linalg.solve(wilson(liquid, liquid), (1 + rates[:20]) ** -liquid - (1 + ufr) ** -liquid)
    curve = files.curve(text_of(years, rates), extrapolation=SmithWilsonSource(ufr=ufr, alpha=alpha, last_liquid=20))
    expected = (1 + ufr) ** -later + wilson(later, liquid) @ weights
    assert np.exp(curve.log_discount(later)) == pytest.approx(expected, rel=1e-10)
    assert curve.forward(np.array(400.0)) == pytest.approx(np.log1p(ufr))
    slopes = (curve.log_discount(later[1:] - 1e-4) - curve.log_discount(later[1:] + 1e-4)) / 2e-4
    assert curve.forward(later[1:]) == pytest.approx(slopes, rel=1e-7)
