"""Studies of a case: the batteries of each model, their dispatch, the replay, and sweeps."""
