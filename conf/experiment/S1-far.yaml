# @package _global_
# S1's network with a target out of its reach.
defaults:
  - /methods: random
  - _self_

_target_: ogojax.experiments.compare.compare
name: S1-far
starts: 10  # the paper has 100
alone: 0  # how many starts OGO and PGO also take one at a time, as in the paper
only: null  # a list of the methods to run, such as [default,OGO_0.001]
instance:
  _target_: ogojax.experiments.instances.random_instance
  name: S1-far
  sizes: [100, 256, 128, 64, 128, 64, 32, 8]
  stretch: 3  # of the target, about 0.5
  tol: 1e-4
  seed: ${seed}

smoke: [starts=2, "instance.sizes=[3,8,2]", methods.PGO_0_0001.max_steps=320]
