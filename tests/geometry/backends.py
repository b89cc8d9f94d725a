import geomstats.backend as gs

ON_PYTORCH = gs.__name__.endswith("pytorch")
