"""The process classes, their operations, and ``Family``, through which algorithms reach them."""
