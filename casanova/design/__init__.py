"""From a formula and a table to factors, terms and arrays, all plain picklable data."""
