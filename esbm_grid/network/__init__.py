"""Networks: sources, distribution factors, generators and feeder limits."""
