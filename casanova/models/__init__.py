"""Each kind of error that a design can have, and the fitted value that it hands to inference."""
