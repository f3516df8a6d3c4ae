# Term insurance on a select mortality table, with monthly premiums and lapses.
#   thiele premium term-insurance.yaml --solve premium
#   thiele reserve term-insurance.yaml --at 0:20:5
version: 1
name: Term insurance

parameters:
  sum_assured: 250000
  premium: 600 # a year

policy: {age: 40, term: 20}
states: [insured, lapsed, dead]

tables:
  mortality: {soa: 3265} # 2015 VBT, male non-smokers, select and ultimate

transitions:
  - {from: insured, to: dead, intensity: mortality}
  - {from: insured, to: lapsed, intensity: "force(where(t < 2, 8%, 4%))"}

payments: # the insurer pays what is positive
  - {name: premium, type: annuity, state: insured, amount: -premium, frequency: monthly}
  - {name: death, type: transition, to: dead, amount: sum_assured}
  - {name: acquisition, type: maturity, state: insured, amount: 400, at: 0}
  - {name: maintenance, type: annuity, state: insured, amount: 55 * 1.025 ^ t, frequency: annual}

market:
  interest: {annual: 3.5%}
