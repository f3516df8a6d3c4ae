# The guarantees on a fund that can crash, hedged with a traded put as well as the fund.
#   thiele hedge crash-guarantee-put.yaml
#   thiele risk crash-guarantee-put.yaml
version: 1
name: Crash guarantee hedged with a put
include: [crash-guarantee.yaml]

market:
  instruments:
    put: {type: option, maturity: 5, payoff: "max(85 - S, 0)"}
