"""Heuristics that propose batteries and shares. Only `causal.checking` certifies them."""
