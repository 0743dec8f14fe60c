"""From thermostat logs to a fleet: reading the logs, and fitting each house."""
