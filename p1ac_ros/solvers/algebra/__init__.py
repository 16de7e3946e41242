"""What the solvers share: P1AC's constraints, and the roots of polynomials and quadrics."""
