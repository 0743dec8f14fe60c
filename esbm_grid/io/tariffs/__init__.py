"""Tariffs: prices by month, day of the week and time of day, from tables or URDB JSON."""
