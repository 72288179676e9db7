"""Read the columns of a table from any engine, and pool rows into cells."""
