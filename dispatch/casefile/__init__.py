"""From a case file to the inputs of a study."""
