# A book of term insurances, valued from a policy file with dates of birth and of issue.
#   thiele reserve term-book.yaml --policies data/term-policies.csv
#   thiele reserve term-book.yaml --policies data/term-policies.csv --group-by channel
version: 1
name: Book of term insurances
valuation_date: 2025-12-31

# A column of the policy file replaces the parameter or the policy key of the same name.
parameters: {sum_assured: 200000, premium: 480, sex: F}
policy: {birth_date: 1980-06-15, issue_date: 2020-03-01, term: 20}
columns: {id: policy_number, premium: annual_premium}

states: [insured, lapsed, dead]

tables: # 2015 VBT, non-smokers, select and ultimate
  male: {soa: 3265, age_basis: nearest}
  female: {soa: 3266, age_basis: nearest}

definitions:
  mortality: where(sex == "M", male, female)

transitions:
  - {from: insured, to: dead, intensity: mortality}
  - {from: insured, to: lapsed, intensity: force(4%)}

payments:
  - {name: premium, type: annuity, state: insured, amount: -premium, frequency: monthly}
  - {name: death, type: transition, to: dead, amount: sum_assured}
  - {name: maintenance, type: annuity, state: insured, amount: 55, frequency: annual}

market:
  interest: {curve: {file: data/yield-curve.csv}}
