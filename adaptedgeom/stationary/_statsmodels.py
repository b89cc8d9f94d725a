"""Users' pickles of statsmodels' results look for their model under this module's name."""

from adaptedgeom.stationary.adapters._process_model import ProcessModel

__all__ = ["ProcessModel"]
