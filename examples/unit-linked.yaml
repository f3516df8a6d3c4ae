# A unit-linked endowment with guarantees on death and at maturity, for a single premium.
#   thiele reserve unit-linked.yaml --by-payment
#   thiele hedge unit-linked.yaml
#   thiele risk unit-linked.yaml --set policy.count=1000
version: 1
name: Unit-linked endowment with guarantees

parameters:
  units: 500
  guarantee: 50000
  roll_up: 1% # of the maturity guarantee, a year
  charge: 1.2% # of the fund, a year

policy: {age: 52, term: 12}
states: [alive, dead]

definitions:
  fund: units * S * exp(-charge * t)

transitions:
  - {from: alive, to: dead, intensity: 0.0003 + 1.2e-5 * 1.105 ^ age}

payments:
  - {name: death, type: transition, to: dead, amount: "max(fund, guarantee)"}
  - {name: maturity, type: maturity, state: alive, amount: "max(fund, guarantee * (1 + roll_up) ^ t)"}

market:
  interest: {annual: 3%}
  assets:
    S: {spot: 100, drift: 6.5%, volatility: 18%}
