"""From files and flags to requests.

A file's format (`formats`, and its readers) → named arrays (`variables`) → the channels of each draw
(`sources`) → with the flags (`flags`), a checked request for each (`requests`).
"""
