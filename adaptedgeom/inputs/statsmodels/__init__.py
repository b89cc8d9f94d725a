"""From statsmodels' fitted models to system matrices. Nothing here changes a fit."""
