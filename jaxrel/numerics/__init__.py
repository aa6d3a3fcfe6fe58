"""Minimiser, implicit derivatives, quadrature, status codes and batching. Knows nothing of reliability."""
