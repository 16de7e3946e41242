"""Running the real nodes as child processes, for a replay or a simulated robot."""
