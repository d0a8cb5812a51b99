"""Reading a column of times."""
