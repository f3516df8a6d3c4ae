# A guaranteed unit-linked endowment with disability income, on an SOA table and a yield curve.
#   thiele hedge unit-linked-disability.yaml
#   thiele risk unit-linked-disability.yaml --set policy.count=1000
version: 1
name: Unit-linked endowment with disability cover

parameters:
  units: 600
  guarantee: 80000
  income: 12000 # a year
  premium: 5400 # a year, waived while disabled

policy: {age: 45, term: 20}
states: [active, disabled, dead]

tables:
  mortality: {soa: 3265} # 2015 VBT, male non-smokers, select and ultimate

definitions:
  benefit: max(units * S, guarantee)

transitions:
  - {from: active, to: disabled, intensity: 0.003 * exp(0.075 * (age - 40))}
  - {from: disabled, to: active, intensity: 0.2 * exp(-0.05 * (age - 40))}
  - {from: active, to: dead, intensity: mortality}
  - {from: disabled, to: dead, intensity: 0.01 + 2.5 * mortality}

payments:
  - {name: premium, type: annuity, state: active, amount: -premium, frequency: monthly}
  - {name: income, type: annuity, state: disabled, amount: income, frequency: monthly, timing: arrears}
  - {name: death, type: transition, to: dead, amount: benefit}
  - {name: maturity, type: maturity, state: [active, disabled], amount: benefit}

market:
  interest: {curve: {file: data/yield-curve.csv}}
  assets:
    S: {spot: 100, drift: 6.5%, volatility: 18%}
