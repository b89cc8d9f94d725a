"""To and from the models of statsmodels and scikit-learn."""
