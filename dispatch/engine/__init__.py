"""The robust rolling dispatch."""
