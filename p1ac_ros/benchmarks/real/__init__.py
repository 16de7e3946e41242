"""Solvers and estimators on the same matches between real images."""
