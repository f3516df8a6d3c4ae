"""Thiele's and Kolmogorov's equations, by discontinuous Galerkin steps with error control."""
