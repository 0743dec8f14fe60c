"""What a certificate rests on: the sharing rule, its controller, and the checker."""
