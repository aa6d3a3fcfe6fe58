"""Mathematics: the minimiser, implicit derivatives, roots, quadrature and special functions."""
