"""The report of a run: one self-contained web page, and figures beside it."""
