"""What `make docs` runs besides the site builder."""
