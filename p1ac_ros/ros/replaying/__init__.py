"""The parts of `replay_through_nodes`."""
