"""scikit-learn's MLPs, with the scalers, encoders and target transforms around them."""

from ogojax.importers.sklearn.estimator import read_estimator

__all__ = ["read_estimator"]
