# @package _global_
# OGO with every cut kept, as in the paper, and with fewer than its default of 256.
_target_: ogojax.experiments.paper.ablation.ablate
name: cuts
only: null  # a list of the cases to run
variants:
  all-cuts: {max_cuts: null}
  128-cuts: {max_cuts: 128}
cases:
  S2:
    _target_: ogojax.experiments.paper.ablation.Case
    instance:
      _target_: ogojax.experiments.instances.random_instance
      name: S2
      sizes: [256, 128, 64, 128, 64]
      seed: ${seed}
    starts: 12
    method: {_target_: ogojax.OGO, step_size: 0.01, neighbourhood: 0.5, epsilon: 1e-4, max_cuts: 256}
    only: null  # a list of the variants to try

smoke: [cases.S2.starts=2, "cases.S2.instance.sizes=[3,8,2]"]
