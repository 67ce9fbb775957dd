# @package _global_
# The default method by itself: its time outside compiled code, make_search's points, and hard models.
_target_: ogojax.experiments.speed.batched.measure_batched
name: batched
compilation_cache: false  # the hard models' times include all compilation

networks: null  # a folder with the public model files; without it, their rows are skipped
file: null  # a problem file, which adds the row `file`
rows: null  # such as [S2,leaky]; null runs all
starts: 512
searched: 64
hard_starts: 16
time_limit: 60

instances:
  small: {_target_: ogojax.experiments.instances.random_instance, _partial_: true, name: 8-64-64-64-4, sizes: [8, 64, 64, 64, 4], stretch: 3, tol: null}
  S1-far: {_target_: ogojax.experiments.instances.s1_far, _partial_: true}
  S2: {_target_: ogojax.experiments.instances.s2, _partial_: true}
  material: {_target_: ogojax.experiments.applications.material.material_instance, _partial_: true}
public:
  acas: {_target_: ogojax.experiments.public.acas_xu, _partial_: true}
  taxi: {_target_: ogojax.experiments.public.taxi, _partial_: true}
  mnist-dense: {_target_: ogojax.experiments.public.mnist_dense, _partial_: true}
hard:  # each stretch puts the target out of reach
  leaky: {file: mnist_leaky_relu.onnx, stretch: 1}
  pooled: {stretch: 30}
  pooled-small: {file: conv_maxpool.onnx, stretch: 10}
  mnist-convolutional: {file: mnist_example.onnx, stretch: 3}
  cifar: {file: cifar_base_conv.onnx, stretch: 10}
  resnet-8: {file: cifar_resnet8.h5, stretch: 100, brightest: 255}

smoke: ["rows=[small]", "instances.small.sizes=[3,8,2]", starts=2, searched=2]
