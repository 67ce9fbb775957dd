# @package _global_
# Every figure, table and number of paper/. A part's settings are overridden as in parts.S1.starts=100.
defaults:
  - figure1@parts.figure1
  - material@parts.material
  - optimizers@parts.optimizers
  - S1@parts.S1
  - S2@parts.S2
  - errata@parts.errata
  - cuts@parts.cuts
  - phases@parts.phases
  - adversarial@parts.adversarial
  - tomography@parts.tomography
  - derivative_free@parts.derivative_free
  - _self_

_target_: ogojax.experiments.paper.writeup.paper
name: paper
only: null  # a list of parts to solve now; the write-up then waits for a run without it
destination: paper  # the folder of the write-up; null puts it in the run's own

smoke: [destination=null]  # and each part's own
