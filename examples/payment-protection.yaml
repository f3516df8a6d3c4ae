# Payment protection on a loan: instalments while out of work or ill, and the debt on death.
#   thiele premium payment-protection.yaml --solve premium
#   thiele cashflows payment-protection.yaml
version: 1
name: Payment protection

parameters:
  loan: 20000
  loan_rate: 7.2% / 12 # a month
  instalment: loan * loan_rate / (1 - (1 + loan_rate) ^ (-12 * term))
  premium: 1400 # single

policy: {age: 38, term: 6}
states: [working, unemployed, ill, dead]

definitions:
  months_left: 12 * term - floor(12 * t)
  debt: instalment * (1 - (1 + loan_rate) ^ -months_left) / loan_rate

transitions:
  - {from: working, to: unemployed, intensity: 0.045}
  - {from: unemployed, to: working, intensity: 1.5}
  - {from: [working, unemployed], to: ill, intensity: 0.02}
  - {from: ill, to: working, intensity: 0.9}
  - {from: [working, unemployed, ill], to: dead, intensity: 0.0003 + 1.2e-5 * 1.105 ^ age}

payments:
  - {name: premium, type: maturity, state: working, amount: -premium, at: 0}
  - name: instalments
    type: annuity
    state: [unemployed, ill]
    amount: 12 * instalment
    frequency: monthly
    timing: arrears
  - {name: debt, type: transition, to: dead, amount: debt}

market:
  interest: {annual: 3%}
