# A book of pensions, hedged with a survivor bond on national mortality.
#   thiele hedge longevity-hedge.yaml
#   thiele risk longevity-hedge.yaml
version: 1
name: Pensions with a longevity hedge

parameters:
  pension: 12000 # a year
  likeness: 0.85 # the correlation of the scheme's mortality with the nation's

policy: {age: 70, term: 30, count: 4000}
states: [alive, dead]

factors: # forces of mortality of the cohort, which grow as in Gompertz's law
  scheme: {start: 0.014, drift: 0.11 * scheme, volatility: 0.0007}
  nation: {start: 0.018, drift: 0.10 * nation, volatility: 0.0008}

correlations:
  - {between: [scheme, nation], value: likeness}

transitions:
  - {from: alive, to: dead, intensity: scheme}

payments:
  - {name: pension, type: annuity, state: alive, amount: pension, frequency: annual, timing: arrears}

market:
  interest: {annual: 3%}
  instruments:
    survivors: {type: survivor-bond, maturity: 30, intensity: nation}
