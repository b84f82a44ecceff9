"""Analytic gradients: relaxed densities, the orbital response, and derivative integrals."""
