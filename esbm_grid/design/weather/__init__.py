"""The design of batteries whose limits follow the weather."""
