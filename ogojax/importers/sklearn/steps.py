"""What each of scikit-learn's estimators and transformers does to a row of a table."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ogojax.importers.errors import ModelError, at, unsupported
from ogojax.importers.sklearn.tables import Table, computed, encode, side_by_side
from ogojax.importers.tensors import Tensor, affine, kinks, smooth

SELECTORS = (
    *("VarianceThreshold", "SelectKBest", "SelectPercentile", "SelectFpr", "SelectFdr", "SelectFwe"),
    *("GenericUnivariateSelect", "SelectFromModel", "SequentialFeatureSelector"),
)
LINEAR_MODELS = ("LinearRegression", "Ridge", "RidgeCV", "Lasso", "LassoCV", "ElasticNet", "ElasticNetCV")
SEARCHES = ("GridSearchCV", "RandomizedSearchCV", "HalvingGridSearchCV", "HalvingRandomSearchCV")


def apply(step: Any, table: Table) -> Table:
    if step is None or (isinstance(step, str) and step == "passthrough"):
        return table
    if _kind(step) in ON_TABLES:
        return ON_TABLES[_kind(step)](step, table)
    if _kind(step) in ON_NUMBERS:
        return computed(ON_NUMBERS[_kind(step)](step, table.x))
    x = affine.scale(table.x, *_scaling(step))
    if getattr(step, "clip", False):
        x = kinks.clip(x, *getattr(step, "feature_range", (-1.0, 1.0)))
    return table if _kind(step) == "FunctionTransformer" else computed(x)


def _kind(step: Any) -> str:
    """The name of scikit-learn's own class. A subclass may compute anything, so it gets a name that matches none."""
    kind = type(step)
    return kind.__name__ if kind.__module__.startswith("sklearn.") else f"the custom class {kind.__name__}"


def _scaling(step: Any) -> tuple[Any, Any]:
    """The factor and the offset of a transformer that maps each column alone."""
    match _kind(step):
        case "StandardScaler":
            centre, spread = step.mean_ if step.with_mean else 0.0, step.scale_ if step.with_std else 1.0
        case "RobustScaler":
            centre, spread = step.center_ if step.with_centering else 0.0, step.scale_ if step.with_scaling else 1.0
        case "MaxAbsScaler":
            centre, spread = 0.0, step.scale_
        case "MinMaxScaler":
            return np.asarray(step.scale_, np.float64), step.min_
        case "FunctionTransformer" if step.func is None and step.inverse_func is None:
            return 1.0, 0.0
        case "FunctionTransformer":
            raise unsupported(f"the function {getattr(step.func, '__name__', step.func)}")
        case other:
            raise unsupported(other)
    factor = 1 / np.asarray(spread, np.float64)
    return factor, -factor * centre


def _impute(imputer: Any, table: Table) -> Table:
    """A design has no missing value, so its indicators of one are 0."""
    if not (pd.isna(imputer.missing_values) or isinstance(imputer.missing_values, str)):
        raise ModelError(f"it replaces the value {imputer.missing_values!r}, which is a jump. Mark gaps with NaN.")
    names = list(getattr(imputer, "feature_names_in_", [f"x{column}" for column in range(table.x.size)]))
    results = imputer.get_feature_names_out().tolist()
    indicators = len(imputer.indicator_.features_) if imputer.add_indicator else 0
    table = table.take([names.index(name) for name in results[: len(results) - indicators]])  # less empty columns
    if not indicators:
        return table
    return side_by_side([table, computed(table.x.trace.constant(np.zeros((1, indicators))))])


def _undo(step: Any, y: Tensor) -> Tensor:
    if _kind(step) == "Pipeline":
        for _, inner in reversed(step.steps):
            y = _undo(inner, y)
        return y
    if _kind(step) == "PCA":
        y = affine.scale(y, np.sqrt(step.explained_variance_)) if step.whiten else y
        return affine.dense(y, step.components_.T, step.mean_)
    factor, offset = _scaling(step)
    return affine.scale(y, 1 / factor, -offset / factor)


def _mlp(model: Any, x: Tensor) -> Tensor:
    for layer, (weight, bias) in enumerate(zip(model.coefs_, model.intercepts_, strict=True)):
        with at(f"layer {layer}"):
            if layer and model.activation not in ("relu", "identity"):
                raise unsupported(model.activation)
            x = affine.dense(kinks.relu(x) if layer and model.activation == "relu" else x, weight.T, bias)
    x.trace.place = "the output layer"
    match model.out_activation_:
        case "identity":
            return x
        case "logistic":
            return smooth.head(x, "sigmoid")
        case "softmax":
            return smooth.head(x, "softmax", [-1])
        case other:
            with at("the output layer"):
                raise unsupported(other)


def _pca(pca: Any, x: Tensor) -> Tensor:
    x = affine.dense(affine.scale(x, offset=-pca.mean_), pca.components_)
    return affine.divide(x, np.sqrt(pca.explained_variance_)) if pca.whiten else x


def _pipeline(pipeline: Any, table: Table) -> Table:
    for name, step in pipeline.steps:
        with at(f"step {name!r}"):
            table = apply(step, table)
    return table


def _transformed_target(model: Any, table: Table) -> Table:
    y = apply(model.regressor_, table).x
    with at("the target's transform"):
        return computed(_undo(model.transformer_, y))


def _columns(transformer: Any, table: Table) -> Table:
    numbers = pd.Series(range(table.x.size), index=getattr(transformer, "feature_names_in_", None))
    branches = []
    for name, step, columns in transformer.transformers_:
        if isinstance(columns, slice) or np.size(columns):
            keys = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(columns)
            chosen = numbers.loc[columns] if any(isinstance(key, str) for key in keys) else numbers.iloc[columns]
            branches.append((name, step, table.take(np.ravel(chosen).tolist())))
    return _branches(transformer, branches)


def _union(union: Any, table: Table) -> Table:
    return _branches(union, [(name, step, table) for name, step in union.transformer_list])


def _branches(transformer: Any, branches: list[tuple[str, Any, Table]]) -> Table:
    weights, parts = transformer.transformer_weights or {}, []
    for name, step, table in branches:
        if not (isinstance(step, str) and step == "drop"):
            with at(f"transformer {name!r}"):
                part = apply(step, table)
                parts.append(computed(affine.scale(part.x, weights[name])) if name in weights else part)
    return side_by_side(parts)


def _mean(parts: list[Table], weights: Any = None) -> Table:
    shares = np.ones(len(parts)) if weights is None else np.asarray(weights, np.float64)
    terms = (affine.scale(part.x, share) for part, share in zip(parts, shares / shares.sum(), strict=True))
    return computed(reduce(affine.add, terms))


def _voting(model: Any, table: Table) -> Table:
    voters = [not isinstance(member, str) for _, member in model.estimators]  # "drop" has a weight too
    weights = None if model.weights is None else np.compress(voters, model.weights)
    return _mean([apply(member, table) for member in model.estimators_], weights)


def _bagging(model: Any, table: Table) -> Table:
    pairs = zip(model.estimators_, model.estimators_features_, strict=True)
    return _mean([apply(member, table.take(columns)) for member, columns in pairs])


def _one_for_each_target(model: Any, table: Table) -> Table:
    return side_by_side([apply(member, table) for member in model.estimators_])


# Steps that take numbers, and give new ones.
ON_NUMBERS: dict[str, Callable[[Any, Tensor], Tensor]] = {
    "MLPRegressor": _mlp,
    "MLPClassifier": _mlp,
    "PCA": _pca,
    "TruncatedSVD": lambda svd, x: affine.dense(x, svd.components_),
    **dict.fromkeys(LINEAR_MODELS, lambda model, x: affine.dense(x, np.atleast_2d(model.coef_), model.intercept_)),
}
# Steps through which labels may pass.
ON_TABLES: dict[str, Callable[[Any, Table], Table]] = {
    "Pipeline": _pipeline,
    "TransformedTargetRegressor": _transformed_target,
    "ColumnTransformer": _columns,
    "FeatureUnion": _union,
    "VotingRegressor": _voting,
    "BaggingRegressor": _bagging,
    **dict.fromkeys(("MultiOutputRegressor", "MultiOutputClassifier"), _one_for_each_target),
    **dict.fromkeys(("OneHotEncoder", "OrdinalEncoder", "TargetEncoder"), encode),
    **dict.fromkeys(("SimpleImputer", "KNNImputer", "IterativeImputer"), _impute),
    **dict.fromkeys(SELECTORS, lambda selector, table: table.take(selector.get_support(indices=True))),
    **dict.fromkeys(SEARCHES, lambda search, table: apply(search.best_estimator_, table)),
}
