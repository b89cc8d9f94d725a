"""The Gaussian process regressor inside scikit-learn's pipelines and searches."""

from collections.abc import Callable
from typing import Any

from adaptedgeom._arrays import Array


def unwrap_regressor(
    estimator: Any, name: str, unfitted: str
) -> tuple[Any, Callable[[Array], Any]]:
    """The fitted regressor, and the map from times to its features."""
    final, steps = _unwrap(estimator, name)
    if not hasattr(final, "X_train_"):
        raise ValueError(f"{name} is not fitted; call fit, or {unfitted}.")
    first = next((step for step in steps if hasattr(step, "n_features_in_")), final)
    if first.n_features_in_ != 1:
        raise ValueError(
            f"{name} was fitted on {first.n_features_in_} features; fit it on time alone."
        )

    def features_of(times: Array) -> Any:
        features: Any = times[:, None]
        if hasattr(first, "feature_names_in_"):
            import pandas

            features = pandas.DataFrame(features, columns=first.feature_names_in_)
        for step in steps:
            features = step.transform(features)
        return features

    return final, features_of


def _unwrap(estimator: Any, name: str) -> tuple[Any, list[Any]]:
    """The regressor inside searches and pipelines, and the steps that lead to it."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.pipeline import Pipeline

    steps = []
    while not isinstance(estimator, GaussianProcessRegressor):
        if isinstance(estimator, Pipeline):
            steps += [s for _, s in estimator.steps[:-1] if s is not None and s != "passthrough"]
            estimator = estimator.steps[-1][1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
            raise ValueError(
                f"{name} is a {type(estimator).__name__} that is not fitted, or has "
                "refit=False, so it holds no best estimator; fit it with refit=True."
            )
        else:
            raise TypeError(
                f"{name} must be a GaussianProcessRegressor, alone, at the end of a Pipeline or "
                f"in a search such as GridSearchCV, got {type(estimator).__name__}. To scale the "
                "target, use normalize_y=True."
            )
    return estimator, steps
