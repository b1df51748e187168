"""The columns that each kind of file has, and what its rows mean."""
