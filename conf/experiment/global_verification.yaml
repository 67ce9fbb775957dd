# @package _global_
# ogojax.verify on a benchmark in VNN-LIB, such as ACAS Xu, and Marabou on a sample of it.
_target_: ogojax.experiments.global_verification.verify_benchmark
name: global_verification
folder: ???  # the networks, the properties, and instances.csv with the columns network, property and answer
seconds: 116  # for an instance, as in the competition
every: 1  # run only every n-th instance
check: true  # also time the checker on every proof
sample: 10
peer_seconds: 10

smoke: null  # it needs the benchmark's files
