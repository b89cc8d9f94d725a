"""The order, the spacing and the numbers of time labels."""
