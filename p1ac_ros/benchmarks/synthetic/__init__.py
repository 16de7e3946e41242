"""The paper's synthetic experiments and our benchmarks of the estimator, one a file."""
