"""Batteries inside other tools: Pyomo, PyPSA and pandapower."""
