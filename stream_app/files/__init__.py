"""Fleet folders and provider formats."""
