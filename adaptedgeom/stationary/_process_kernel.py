"""Users' pickles of scikit-learn's regressors look for their kernel under this module's name."""

from adaptedgeom.stationary.adapters._process_kernel import ProcessKernel

__all__ = ["ProcessKernel"]
