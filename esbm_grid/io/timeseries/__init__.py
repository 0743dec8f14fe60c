"""The times in a table: stamps, their columns, the time axis, layouts and resampling."""
