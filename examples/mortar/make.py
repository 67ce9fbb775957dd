"""Make this example's data and model again: `python examples/mortar/make.py [FOLDER]`. It needs skl2onnx.

The mortar is invented. Its formulas only give the network something with the look of a real recipe to learn.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType
from sklearn.neural_network import MLPRegressor

BINDERS = ("fly ash", "slag", "portland")
ADDITIVES = {"silica": 40.0, "plasticiser": 6.0, "latex": 20.0, "fibre": 8.0}  # the largest doses, in kg/m³
OUTPUTS = ["strength", "flow", "cost"]
ROWS = 400
SEED = 0


def measure(rng: np.random.Generator) -> pd.DataFrame:
    """Batches in kg/m³ with up to three additives each, and their strength in MPa, flow in mm and cost, with noise."""
    kind, cement, water = rng.integers(3, size=ROWS), 10.0 * rng.integers(30, 56, ROWS), rng.uniform(160, 260, ROWS)
    used = rng.random((ROWS, len(ADDITIVES))).argsort(axis=1) < rng.integers(4, size=(ROWS, 1))
    silica, plasticiser, latex, fibre = doses = (used * rng.random(used.shape)).T
    ratio = water / (cement * np.array([0.76, 0.9, 1.0])[kind] + 110 * np.sqrt(silica + 0.1) - 35)
    strength = 105 * np.exp(-1.75 * ratio) + 7 * fibre * (2 - fibre) + 3 * latex - 3 * plasticiser**2
    flow = 150 + 0.95 * (water - 200) - 0.12 * (cement - 400) + np.array([14, 5, 0])[kind]
    flow += 55 * np.tanh(2 * plasticiser) + 18 * latex - 25 * silica - 20 * fibre
    cost = cement * np.array([0.1, 0.113, 0.13])[kind] + 20 * silica + 12 * plasticiser + 30 * latex + 20 * fibre
    table = {"binder": np.array(BINDERS)[kind], "cement": cement, "water": water}
    table |= {name: most * dose for (name, most), dose in zip(ADDITIVES.items(), doses, strict=True)}
    noisy = (values + 0.03 * values.std() * rng.normal(size=ROWS) for values in (strength, flow, cost))
    return pd.DataFrame(table | dict(zip(OUTPUTS, noisy, strict=True))).round(1)


def main(folder: Path) -> None:
    table = measure(np.random.default_rng(SEED))
    one_hot = table[["binder"]].to_numpy() == np.array(BINDERS)
    x, y = np.hstack([one_hot, table[["cement", "water", *ADDITIVES]]]), table[OUTPUTS].to_numpy()
    model = MLPRegressor(
        hidden_layer_sizes=(32, 32), alpha=0.03, learning_rate_init=5e-3, max_iter=2000, tol=1e-6, random_state=SEED
    )
    model.fit((x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean(axis=0)) / y.std(axis=0))
    # With the scaling folded into its first and last layer, the model works in physical units.
    model.coefs_[0] /= x.std(axis=0)[:, None]
    model.intercepts_[0] -= x.mean(axis=0) @ model.coefs_[0]
    model.coefs_[-1] *= y.std(axis=0)
    model.intercepts_[-1] = model.intercepts_[-1] * y.std(axis=0) + y.mean(axis=0)
    ends = [("y", FloatTensorType([None, len(OUTPUTS)]))]
    exported = to_onnx(model, x[:1].astype(np.float32), name="mortar", final_types=ends, target_opset=13)
    table.to_csv(folder / "mortar.csv", index=False)
    (folder / "mortar.onnx").write_bytes(exported.SerializeToString())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
