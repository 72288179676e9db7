"""Matrix factorizations and storage that know nothing of statistics."""
