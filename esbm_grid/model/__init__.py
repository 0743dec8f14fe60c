"""Devices and batteries: equation (1), fleets, weather, bounds and line limits."""
