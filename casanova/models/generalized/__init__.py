"""Responses of a family other than the normal, with independent rows."""
