# @package _global_
# Discrete inputs, least changes, ensembles and trade-offs, against brute force and the tools of the extra `peers`.
_target_: ogojax.experiments.design.benchmark.benchmark
name: design
compilation_cache: false  # cold times include all compilation

only: null  # some of discrete, sparse, nearest, ensemble-mean, ensemble-worst, grid, omlt and nsga2
seeds: 5
starts: 256
hidden: [40, 40]
grid_points: 500000  # for brute force
grid_starts: [256, 1024]  # of the fronts that are compared with a grid's
omlt_hidden: [20, 20]  # small, so that HiGHS can find the optimum within its time
omlt_seconds: 60
fronts: [[10, 2], [10, 3], [50, 2], [50, 3]]  # inputs and objectives, against NSGA-II
population: 100  # NSGA-II's default, and our starts, so that neither front has more rows

smoke:
  - only=[discrete]
  - seeds=1
  - starts=16
  - hidden=[8]
  - grid_points=1000
