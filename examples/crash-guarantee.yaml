# Money-back guarantees on a fund that can crash, so that no hedge is perfect.
#   thiele hedge crash-guarantee.yaml --criterion local
#   thiele risk crash-guarantee.yaml
#   thiele backtest crash-guarantee.yaml --rebalance weekly
version: 1
name: Guarantee in a market that can crash

parameters:
  units: 100
  guarantee: 10000

policy: {age: 60, term: 5, count: 2000}
states: [alive, dead]

definitions:
  shortfall: max(guarantee - units * S, 0)

transitions:
  - {from: alive, to: dead, intensity: 0.0003 + 1.2e-5 * 1.105 ^ age}

payments:
  - {name: death, type: transition, to: dead, amount: shortfall}
  - {name: maturity, type: maturity, state: alive, amount: shortfall}

market:
  interest: {annual: 3%}
  assets:
    S:
      spot: 100
      drift: 6.5%
      volatility: 14%
      jumps: {model: merton, intensity: 0.25, mean: -0.25, std: 0.08} # a fall of about 22% every four years
