"""The paper's experiments, and comparisons with a peer."""
