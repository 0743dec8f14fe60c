"""Tables, figures, reports and result files."""
