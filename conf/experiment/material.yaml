# @package _global_
# The paper's material design, with a tube model in place of bob-rheology.
defaults:
  - /methods: material
  - _self_

_target_: ogojax.experiments.applications.material.material
name: material
starts: 100  # the training designs closest to the target
only: null   # a list of the methods to run, such as [default,PGO-0.001]
alone: 4     # how many starts OGO and PGO also take one at a time, as in the paper
designs: 5   # how many distinct designs to show
instance:
  _target_: ogojax.experiments.applications.material.material_instance
  seed: ${seed}  # chooses the target; the network stays the same
  samples: 20000
  steps: 30000

smoke:
  - starts=2
  - alone=0
  - instance.samples=300
  - instance.steps=20
  - only=[OGO-0.1-0.5,PGO-0.01,default]
  - methods.OGO-0_1-0_5.max_iterations=10
  - methods.PGO-0_01.max_steps=64
