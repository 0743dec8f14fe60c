"""Batteries that hold for any instructions, revealed step by step."""
