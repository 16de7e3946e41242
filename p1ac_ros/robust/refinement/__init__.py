"""Local optimization: fitting a pose to many points, and its covariance."""
