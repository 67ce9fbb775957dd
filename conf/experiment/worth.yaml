# @package _global_
# The true worth of recommended designs, beside the free search and the published rules.
_target_: ogojax.experiments.worth.benchmark.worth
name: worth
only: null     # a list of systems, such as [beale,cliff]
tuning: false  # true runs the systems on which the constants were chosen, with seed=100
seeds: 2
rows: 700
noise: 0.05    # as a share of each output's standard deviation
hidden: [64, 64]
steps: 3000
shares:        # of the rows, which each published rule accepts: the best for its mean worth under tuning=true
  nearest_neighbours: 0.9
  Mahalanobis: 0.5
  isolation_forest: 0.5
timed_rows: 1000
repeats: 3     # of the timed command; 0 leaves it out

smoke: ["only=[peaks]", seeds=1, rows=60, "hidden=[8]", steps=50, repeats=0, ~shares.isolation_forest]
