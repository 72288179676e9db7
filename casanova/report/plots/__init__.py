"""Drawing from plain arrays and labels. These modules load matplotlib, so import them on use."""
