"""Term insurances on the basis of lifelib's BasicTerm_M, whose tables are read from where lifelib is installed."""

import json
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Runner, report, timed

# lifelib pays a month's claims at its start, and discounts each month at its policy year's spot rate.
SPEC = """\
version: 1
parameters: {sum_assured: 1}
columns: {age: age_at_entry, term: policy_term}
states: [in_force, gone]
tables:
  deaths: {file: DEATHS, select_by: attained-age}
  rates: {file: RATES, kind: value}
definitions:
  lapses: force(max(10% - 2% * floor(t), 2%))
  present: 1 / (1 + rates(floor(t))) ** t
transitions:
  - {from: in_force, to: gone, intensity: deaths + lapses}
payments:
  - name: claims
    type: annuity
    state: in_force
    frequency: monthly
    amount: present * sum_assured * 12 * probability(deaths / 12)
  - {name: upkeep, type: annuity, state: in_force, frequency: monthly, amount: present * 60 * 1.01 ** t}
  - {name: set-up, type: maturity, state: in_force, at: 0, amount: 300}
market:
  interest: {force: 0}
"""


def compare(runner: Runner) -> None:
    import lifelib
    import modelx
    import pandas as pd

    size, random = runner.size(1_000_000), np.random.default_rng(1)
    print(f"{size:,} term policies")
    policies = pl.DataFrame(
        {
            "age_at_entry": random.integers(20, 60, size),
            "sex": pl.Series(["M", "F"]).gather(random.integers(0, 2, size)),
            "policy_term": random.choice([10, 15, 20], size),
            "sum_assured": 1000 * random.integers(10, 1001, size),
        }
    )
    library = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_M"
    spec = SPEC.replace("DEATHS", json.dumps(str(library / "mort_table.xlsx")))
    runner.write("term", spec.replace("RATES", json.dumps(str(library / "disc_rate_ann.xlsx"))), policies)
    own_seconds, found = runner.thiele("reserve", "term")

    part, projection = policies.head(100_000), modelx.read_model(library).Projection
    projection.model_point_table = pd.DataFrame({column.name: column.to_numpy() for column in part})
    seconds, wanted = timed(lambda: projection.pv_claims() + projection.pv_expenses())
    # What is cached is not worked out again, so the two times add up to that of the model's usual result.
    further_seconds = timed(projection.result_pv)[0]
    projection.model.close()
    runner.agree("the reserves", found["reserve"], wanted, wanted, 1e-9)
    report("lifelib, for the same claims and expenses alone", seconds, part.height, size, own_seconds)
    report("lifelib's result_pv, which adds premiums", seconds + further_seconds, part.height, size, own_seconds, 30)
