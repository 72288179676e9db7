"""Responses of a family other than the normal, composed with random terms."""
