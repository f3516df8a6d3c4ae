# A pure endowment on Makeham's law of mortality: the smallest useful spec.
#   thiele reserve pure-endowment.yaml
#   thiele premium pure-endowment.yaml --solve premium
version: 1
name: Pure endowment

parameters:
  sum_assured: 50000
  premium: 1900 # a year

policy: {age: 47, term: 18}
states: [alive, dead]

transitions:
  - {from: alive, to: dead, intensity: 0.0003 + 1.2e-5 * 1.105 ^ age}

payments:
  - {name: premium, type: annuity, state: alive, amount: -premium, frequency: annual}
  - {name: survival, type: maturity, state: alive, amount: sum_assured}

market:
  interest: {annual: 3%}
