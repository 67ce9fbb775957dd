# @package _global_
# Prove the minimum of trained surrogates. Peers run on the cases that ask for them, two minutes of theirs on each.
_target_: ogojax.experiments.global_surrogates.prove_surrogates
name: global_surrogates
share: 1e-3  # of the data's range: the gap that counts as proved
seconds: 30
peers: [OMLT-HiGHS, OMLT-SCIP, PySCIPOpt-ML-SOS, PySCIPOpt-ML-bigM]
cases:
  hartmann4: {function: hartmann, sizes: [4, 256, 256, 256, 1], check: true}
  friedman: {function: friedman, sizes: [5, 128, 128, 128, 1], check: true}
  hartmann6: {function: hartmann, sizes: [6, 128, 128, 1], check: true}
  piston: {function: piston, sizes: [7, 64, 64, 64, 1]}
  wide_piston: {function: piston, sizes: [7, 256, 256, 256, 1]}
  borehole: {function: borehole, sizes: [8, 64, 64, 1], peers: true}
  wing: {function: wing, sizes: [10, 64, 64, 1], peers: true}

smoke:
  - ~cases.hartmann4
  - ~cases.hartmann6
  - ~cases.piston
  - ~cases.wide_piston
  - ~cases.borehole
  - ~cases.wing
  - cases.friedman.sizes=[5,4,1]
  - peers=[]
