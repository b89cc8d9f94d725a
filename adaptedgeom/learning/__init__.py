"""scikit-learn estimators: from raw series to models, and from models to a score."""

from adaptedgeom.learning._centers import KMeans, NearestBarycenter
from adaptedgeom.learning._distances import Distances
from adaptedgeom.learning._recenter import recenter
from adaptedgeom.learning._tangent_space import TangentSpace
from adaptedgeom.learning._var_models import VARModels

__all__ = ["VARModels", "Distances", "TangentSpace", "NearestBarycenter", "KMeans", "recenter"]
