# The guarantees of a variable annuity, with a yearly ratchet and lapses that follow the fund.
#   thiele reserve variable-annuity.yaml --by-payment
version: 1
name: Variable annuity with a ratchet and dynamic lapses

parameters:
  fee: 2% # of the fund, a year
  lapse: 6% # a year, when the fund equals the guarantee
  response: 3 # how quickly lapses fall as the guarantee gains worth

policy: {age: 60, term: 5, count: 1000}
states: [active, lapsed, dead]

factors: # the guarantee: the highest fund on any anniversary so far
  base: {start: 100, reset: {frequency: annual, value: "max(base, fund)"}}

definitions:
  fund: S * exp(-fee * t)
  shortfall: max(base - fund, 0)

transitions:
  - {from: active, to: lapsed, intensity: 2 * lapse / (1 + (base / fund) ^ response)}
  - {from: active, to: dead, intensity: 0.0003 + 1.2e-5 * 1.105 ^ age}

payments:
  - {name: fees, type: annuity, state: active, amount: -fee * fund}
  - {name: death, type: transition, to: dead, amount: shortfall}
  - {name: maturity, type: maturity, state: active, amount: shortfall}

market:
  interest: {annual: 3%}
  assets:
    S: {spot: 100, drift: 6%, volatility: 16%}
