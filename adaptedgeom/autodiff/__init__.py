"""One array interface for NumPy, autograd and PyTorch, and the derivative rules written on it."""
