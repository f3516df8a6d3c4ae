# Income protection under three Gaussian factors, after Biagini, Groll and Widenmann.
#   thiele reserve income-protection.yaml --sweep benefit=6,12,18
#   thiele reserve income-protection.yaml --method one-step
version: 1
name: Income protection with random intensities

parameters:
  premium: 12 # a year, while healthy
  benefit: 12 # a year, while sick
  death_benefit: 50
  rate: 5% # the force of interest
  term: 1

policy: {term: term}
states: [healthy, sick, dead]

factors:
  first: {start: 0.1, drift: 7% * first, volatility: 3e-4}
  second: {start: 0.1, drift: 11% * second, volatility: 7e-4}
  third: {start: 0.1, drift: 9% * third, volatility: 5e-4}

definitions:
  strain: first + second + third
  turnover: 1 + 3 * strain
  mortality: 0.1 + strain

transitions:
  - {name: sickness, from: healthy, to: sick, intensity: turnover}
  - {name: recovery, from: sick, to: healthy, intensity: turnover}
  - {name: death, from: healthy, to: dead, intensity: mortality}
  - {name: death, from: sick, to: dead, intensity: 2 * mortality}

payments:
  - {name: premiums, type: annuity, state: healthy, amount: -premium}
  - {name: sick pay, type: annuity, state: sick, amount: benefit}
  - {name: death benefit, type: transition, to: dead, amount: death_benefit}

market:
  interest: {force: rate}
