"""A job: its files, its shape, and the problem that it asks of each box."""
