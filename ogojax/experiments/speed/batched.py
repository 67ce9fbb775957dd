"""`+experiment=batched`: where the default method's time goes, and how far its certificates reach."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax
import numpy as np
import pandas as pd

from ogojax.design.reading.study import read_study
from ogojax.experiments.checks import chosen, whole
from ogojax.experiments.instances import Instance
from ogojax.experiments.machine import describe_machine
from ogojax.experiments.public import classifier
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.importers import load
from ogojax.methods.protocol import Status
from ogojax.network.graph import Network
from ogojax.numerics.clocks import ON_DEVICES, stopwatch
from ogojax.optimality.certify import certify
from ogojax.solving.search import make_search
from ogojax.solving.solve import solve

POOLED = """<ir_version: 8, opset_import: ["" : 17]> pooled (float[1, 1, 28, 28] x) => (float[1, 10] y) {
    a = Conv(x, w0)  b = Relu(a)  c = MaxPool<kernel_shape = [2, 2], strides = [2, 2]>(b)
    d = Conv(c, w1)  e = Relu(d)  f = MaxPool<kernel_shape = [2, 2], strides = [2, 2]>(e)
    g = Flatten(f)  h = Gemm<transB = 1>(g, w2)  i = Relu(h)  y = Gemm<transB = 1>(i, w3)
}"""


def measure_batched(
    workspace: Workspace,
    *,
    instances: Mapping[str, Callable[..., Instance]],
    public: Mapping[str, Callable[..., Instance]],
    hard: Mapping[str, Mapping[str, Any]],
    starts: int,
    searched: int,
    hard_starts: int,
    time_limit: float,
    rows: Any = None,
    networks: str | None = None,
    file: str | None = None,
) -> Report:
    """Measure the default method by itself.

    Args:
        workspace: where measurements are kept.
        instances: for the table of shares. Each is called with a seed.
        public: more of those, which also take the folder `networks`.
        hard: classifiers to invert, each with its `file` in that folder (none for the pooled one) and `stretch`.
        starts: of each timed call of `solve`.
        searched: starts of `make_search`, whose points `certify` judges. 0 leaves that out.
        hard_starts: on each hard model.
        time_limit: on each hard model, compilation included.
        rows: the names to run, or all.
        networks: the folder of public models. Without it, the rows that need one are skipped.
        file: a problem file, for one more row of shares, named `file`.
    """
    builders = dict(instances) | {name: partial(build, networks) for name, build in public.items() if networks}
    builders |= {"file": partial(_from_file, Path(str(file)))} if file else {}
    hard = {name: row for name, row in hard.items() if networks or "file" not in row}
    names, seed, count = chosen(rows, [*builders, *hard], "rows"), workspace.seed, whole(starts, "starts")
    shares = [
        workspace.remember(
            name, (count, searched, file if name == "file" else None), partial(_shares, build, seed, count, searched)
        )
        for name, build in builders.items()
        if name in names
    ]
    reach = [
        workspace.remember(
            name,
            (row, hard_starts, time_limit),
            partial(_reach, partial(_hard, name, networks, seed, **row), hard_starts, time_limit),
        )
        for name, row in hard.items()
        if name in names
    ]
    tables = {name: pd.DataFrame(lines) for name, lines in (("shares", shares), ("hard", reach)) if lines}
    return Report(tables, [f"Measured on {workspace.remember('machine', None, describe_machine)}."])


def _from_file(file: Path, seed: int) -> Instance:
    plan = read_study(file).plan
    return Instance(file.stem, plan.problem, plan.tol)


def _shares(build: Callable[..., Instance], seed: int, count: int, searched: int) -> dict[str, Any]:
    instance = build(seed=seed)
    problem, x = instance.problem, instance.starts(count, 0)
    whole_domain = [np.tile(bound, (count, 1)) for bound in (problem.domain.lower, problem.domain.upper)]

    def timed(**options: Any) -> tuple[float, float]:
        with stopwatch(ON_DEVICES) as watch:
            solve(problem, x, tol=instance.tol, **options)
            return watch.seconds + watch.compile_seconds, watch.seconds

    timed()
    plain, boxed = (
        np.min(each, axis=0) for each in zip(*((timed(), timed(bounds=whole_domain)) for _ in range(2)), strict=True)
    )
    line = {
        "work": instance.name,
        "ms a start": 1e3 * plain[0] / count,
        "outside compiled code %": 100 * plain[1] / plain[0],
    }
    line["time with a box for each start, over that"] = boxed[0] / plain[0]
    if searched:
        with jax.enable_x64(True):
            found = np.asarray(make_search(problem, instance.tol)(np.asarray(x[:searched])).x)
        accepted = [certify(problem, point, tol=instance.tol).certified for point in found]
        line["make_search accepted %"] = 100 * float(np.mean(accepted))
    return line


def _hard(name: str, networks: str | None, seed: int, file: str | None = None, **options: float) -> Instance:
    return classifier(name, _pooled(seed) if file is None else load(Path(str(networks), file)), seed, **options)


def _pooled(seed: int) -> Network:
    """A LeNet for MNIST, with He's random weights."""
    import onnx.parser

    model, rng = onnx.parser.parse_model(POOLED), np.random.default_rng(seed)
    for index, shape in enumerate([(8, 1, 5, 5), (32, 8, 5, 5), (64, 512), (10, 64)]):
        weight = rng.normal(size=shape) * np.sqrt(2 / np.prod(shape[1:]))
        model.graph.initializer.append(onnx.numpy_helper.from_array(weight.astype(np.float32), f"w{index}"))
    with TemporaryDirectory() as folder:
        onnx.save(model, path := Path(folder, "pooled.onnx"))
        return load(path)


def _reach(build: Callable[[], Instance], count: int, time_limit: float) -> dict[str, Any]:
    instance, began = build(), time.perf_counter()
    solution = solve(instance.problem, count, time_limit=time_limit)
    return {
        "model": instance.name,
        "neurons": instance.problem.network.neurons,
        "starts": count,
        "certified": int(solution.certified.sum()),
        "at the target": int((solution.status == Status.TARGET_REACHED).sum()),
        "cold s": time.perf_counter() - began,
        "compiling s": solution.compile_seconds,
    }
