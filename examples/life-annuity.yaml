# An indexed pension for life, in payment, on annuitant tables with mortality improvement.
#   thiele reserve life-annuity.yaml
#   thiele reserve life-annuity.yaml --sweep sex=F,M
version: 1
name: Life annuity
valuation_date: 2025-12-31

parameters:
  pension: 18000 # a year, at issue
  indexation: 2%
  sex: F

policy: {birth_date: 1957-04-18, issue_date: 2022-05-01, term: life}
states: [alive, dead]

tables: # 2012 IAM with projection scale G2
  male: {soa: 2585, age_basis: nearest, improvement: {soa: 2583, base_year: 2012}}
  female: {soa: 2586, age_basis: nearest, improvement: {soa: 2584, base_year: 2012}}

transitions:
  - from: alive
    to: dead
    intensity: where(sex == "M", male, female)

payments:
  - name: pension
    type: annuity
    state: alive
    amount: pension * (1 + indexation) ^ floor(t)
    frequency: monthly

market:
  interest: {curve: {file: data/yield-curve.csv}}
