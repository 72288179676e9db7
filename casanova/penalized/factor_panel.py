"""Another place from which to import `side_by_side.group_title`."""

from casanova.penalized.side_by_side import group_title

__all__ = ["group_title"]
