"""Histories of prices."""

import datetime
import re

import pytest

from thiele.contracts.errors import InputError

DAYS, PRICES = ["2023-03-09", "2023-03-10", "2023-03-13"], [999.5, 1002.25, 1001.125]


def text(header, row, days=DAYS, order=1):
    lines = [row.format(day=day, price=price) for day, price in zip(days, PRICES, strict=True)]
    return "\n".join([header, *lines[::order], ""])


PLAIN = text("date,S", "{day},{price}")
READABLE = {
    "plain": PLAIN,
    "newest first": text("Date,Close", "{day},{price}", order=-1),
    "adjusted": text("Date,Open,Close,Adj Close,Volume", "{day},1,2,{price},300"),
    "the asset's own": text("date,close,s", "{day},1,{price}"),
    "a series": text("observation_date,SP500", "{day},{price}"),
    "tickers above": text("Price,Close,Close,Open\nTicker,T,S,S\nDate,,,", "{day} 00:00:00-05:00,1,{price},2"),
    "tickers beside": text("symbol,date,price", "T,{day},1\nS,{day},{price}"),
    "month first": text("Date,Close/Last", '{day},"${price:,}"', ["03/09/2023", "03/10/2023", "03/13/2023"]),
    "day first": text("Datum;Kurs", "{day};{price}", ["9,3,2023", "10,3,2023", "13,3,2023"]).translate(
        {44: 46, 46: 44}
    ),
    "named months": text("Date,Price,Change %", '"{day}",{price},1%', ["Mar 09, 2023", "10-Mar-23", "13 March 2023"]),
    "digits": text("date,close", "{day},{price}", [day.replace("-", "") for day in DAYS]),
    "serial numbers": text("date,close", "{day},{price}", [44994, 44995, 44998]),
    "a row twice": PLAIN + "2023-03-13,1001.125\n",
    "workbook": {"S": [["Date", "Close"], *zip(map(datetime.date.fromisoformat, DAYS), PRICES, strict=True)]},
}


@pytest.mark.parametrize("name", READABLE)
def test_a_layout_gives_the_same_history(files, name):
    years, prices, labels = files.prices(READABLE[name])
    assert (prices.tolist(), labels, files.warnings) == (PRICES, DAYS, "")
    assert years == pytest.approx([0, 1 / 366, 4 / 366])


def test_times_run_from_the_first(files):
    years, _, labels = files.prices("time,S\n2.5,1\n2,1.1\n3,1.2\n")
    assert (years.tolist(), labels) == ([0, 0.5, 1], ["2", "2.5", "3"])


def test_the_header_may_say_which_comes_first(files):
    assert files.prices("Date (mm/dd/yyyy),S\n01/02/2024,1\n01/03/2024,1\n")[2] == ["2024-01-02", "2024-01-03"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,A,B\n2023-01-02,1,2\n2023-01-03,1,2\n", "column B .*column C .*head that one `S`"),
        ("date,Volume\n2023-01-02,1\n2023-01-03,1\n", "not clear which column"),
        ("date,S\n01/02/2024,1\n01/03/2024,1\n", "data:2: .*could be 2024-02-01 or 2024-01-02"),
        ("date,S\n13/01/2024,1\n01/14/2024,1\n", "data:3: .*not a date"),
        ("n,S\n1,100\n2,101\n", "`time` if it holds years"),
        (PLAIN + "2023-03-13,5\n", "data:5: .*another price on line 4"),
        (PLAIN.replace("03-10", "02-30"), "data:3: .*not a date"),
        (PLAIN.replace("03-09", "02-30"), "data:2: .*not a date"),
        (PLAIN.replace("1002.25", "0"), "data:3: .*no price"),
        ("date,S\n2023-01-02,1\n", "fewer than two"),
    ],
)
def test_a_doubtful_file_is_refused(files, content, message):
    with pytest.raises(InputError, match=message):
        files.prices(content)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2023-03-14,.\n2023-03-15,null\n", "data:5: rows without a price are skipped: 2"),
        ("2023-09-14,1000\n", "data:5: there is no price in the 185 days"),
        ("2023-03-14,100\n", "data:5: .*split"),
    ],
)
def test_gaps_and_breaks_are_pointed_out(files, rows, message):
    files.prices(PLAIN + rows)
    assert re.search(message, files.warnings)
