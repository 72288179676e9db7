"""The summary of a penalized fit.

A summary has two forms. The *page* is for a reader: it opens with the findings, and leaves out
what only distracts. The *record* is for scripts, which read it through ``tables`` and ``as_csv``:
it keeps every table, under headings and in an order that do not change.
"""
