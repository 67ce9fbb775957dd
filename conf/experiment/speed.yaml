# @package _global_
# The default against its peers. A target's ratio is the peer's time a start over ours, for the fastest peer named.
_target_: ogojax.experiments.speed.benchmark.benchmark
name: speed
compilation_cache: false  # cold times include all compilation

networks: null  # a folder with the public model files; without it, their rows are skipped
rows: null  # such as [S2,cold-process]; null runs all
peers: null  # such as [L-BFGS-B-converged,Adam]; null runs all, and [] the default alone
seeds: 3
starts: null  # replaces the default's count in every row; no peer gets more
judged: 8  # `certify` is asked about this many points of each seed from SciPy and Adam
product_size: 2048  # of the matrices that measure the machine's rate

solvers:
  default: {_target_: ogojax.BatchedOGO}
  L-BFGS-B: {_target_: ogojax.experiments.speed.peers.SciPy, method: L-BFGS-B}
  L-BFGS-B-converged:
    {_target_: ogojax.experiments.speed.peers.SciPy, method: L-BFGS-B, options: {ftol: 1e-12, gtol: 1e-9}}
  SLSQP: {_target_: ogojax.experiments.speed.peers.SciPy, method: SLSQP}
  SLSQP-converged:
    {_target_: ogojax.experiments.speed.peers.SciPy, method: SLSQP, options: {ftol: 1e-9, maxiter: 2000}}
  Adam: {_target_: ogojax.experiments.speed.peers.Adam, steps: 1000}
  OGO: {_target_: ogojax.OGO, step_size: 0.01, neighbourhood: 0.5}
  PGO: {_target_: ogojax.PGO, step_size: 0.001}

cold_process: {sizes: [100, 256, 128, 64, 128, 64, 32, 8], starts: 1000, must: 18.3, aim: 7.3}

work:
  S1-far:
    _target_: &work ogojax.experiments.speed.benchmark.Work
    instance:
      _target_: ogojax.experiments.instances.random_instance
      _partial_: true
      name: S1-far
      sizes: [100, 256, 128, 64, 128, 64, 32, 8]
      stretch: 3
    starts:
      {default: 512, L-BFGS-B: 16, L-BFGS-B-converged: 64, SLSQP: 8, SLSQP-converged: 2, Adam: 128, OGO: 2, PGO: 16}
    solvers: &paper_ogo
      OGO: {_target_: ogojax.OGO, step_size: 0.01, neighbourhood: 0.5, epsilon: 1e-4}
    targets:
      - {against: &converged [L-BFGS-B-converged, SLSQP-converged], must: 30, aim: 60}
      - {against: [OGO], must: 50}
      - &adam {against: [Adam], must: 0.25, aim: 1}
  S2:
    _target_: *work
    instance: {_target_: ogojax.experiments.instances.s2, _partial_: true}
    starts:
      {default: 512, L-BFGS-B: 16, L-BFGS-B-converged: 64, SLSQP: 2, SLSQP-converged: 2, Adam: 128, OGO: 2, PGO: 16}
    solvers: *paper_ogo
    targets:
      - {against: *converged, must: 22, aim: 60}
      - {against: [OGO], must: 50}
      - *adam
  material:
    _target_: *work
    instance: &material {_target_: ogojax.experiments.applications.material.material_instance, _partial_: true}
    starts: {default: 512, SLSQP: 64, SLSQP-converged: 512, OGO: 16, PGO: 32}
    solvers: &material_ogo
      OGO: {_target_: ogojax.OGO, step_size: 0.01, neighbourhood: 0.1, epsilon: 1e-5}
    targets: &material_targets
      - {against: [SLSQP-converged], must: 7, aim: 20}
      - {against: [OGO], must: 50}
  material-random:
    _target_: *work
    instance: *material
    random_starts: true
    starts: {default: 512, SLSQP-converged: 256, OGO: 16}
    solvers: *material_ogo
    targets: *material_targets
  acas:
    _target_: *work
    instance: &acas {_target_: ogojax.experiments.public.acas_xu, _partial_: true}
    public: true
    starts: &narrow
      {default: 512, L-BFGS-B: 64, L-BFGS-B-converged: 128, SLSQP: 64, SLSQP-converged: 512, Adam: 128, OGO: 4, PGO: 32}
    targets: &narrow_targets
      - {against: *converged, must: 5, aim: 15}
      - *adam
  taxi:
    _target_: *work
    instance: &taxi {_target_: ogojax.experiments.public.taxi, _partial_: true}
    public: true
    starts: *narrow
    targets: *narrow_targets
  acas-constrained:
    _target_: *work
    instance: *acas
    public: true
    constrained: true
    starts: {default: 512, SLSQP-converged: 64}
  taxi-constrained:
    _target_: *work
    instance: *taxi
    public: true
    constrained: true
    starts: {default: 512, SLSQP-converged: 64}
  mnist-dense:
    _target_: *work
    instance: {_target_: ogojax.experiments.public.mnist_dense, _partial_: true}
    public: true
    starts: {default: 512, L-BFGS-B: 16, L-BFGS-B-converged: 64, Adam: 128}
    targets:
      - {against: [L-BFGS-B-converged], must: 6, aim: 15}
      - *adam
  mnist-convolutional:
    _target_: *work
    instance: {_target_: ogojax.experiments.public.mnist_convolutional, _partial_: true}
    public: true
    starts: {default: 64}

smoke:
  - rows=[S1-far,acas,cold-process]
  - work.S1-far.instance.sizes=[3,8,2]
  - starts=2
  - seeds=1
  - product_size=64
  - cold_process.sizes=[3,8,2]
  - cold_process.starts=2
