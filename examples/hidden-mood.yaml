# The charges on a fund, whose lapses follow a mood that nobody can see.
# The prices and the events are not real: they were simulated from this model.
#   thiele hedge hidden-mood.yaml --history data/mood-prices.csv --events data/mood-events.csv
version: 1
name: Fund charges with a hidden factor behind lapses

policy: {term: 3, count: 200}
states: [active, lapsed, dead]

factors: # it tends to rise with the fund, and then more policies lapse
  mood: {start: 0, start_std: 0.3, drift: -0.5 * mood, volatility: 0.3, observed: false}
correlations:
  - {between: [S, mood], value: 0.5}

transitions:
  - {name: lapse, from: active, to: lapsed, intensity: 8% + 4% * mood}
  - {name: death, from: active, to: dead, intensity: 0.4%}

payments: # each policy holds 100 units
  - {name: charges, type: annuity, state: active, amount: -1.2% * 100 * S}
  - {name: bonus, type: maturity, state: active, amount: 300}

market:
  interest: {annual: 3%}
  assets:
    S: {spot: 100, drift: 6%, volatility: 16%}
