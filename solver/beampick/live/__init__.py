"""A cell that lives from one decision to the next. Start with `cell`; docs/live.md has the method.

reports      what a caller sends and gets, and the checks on it
settings     the `Problem` that a call's settings make
roster       its terminals: each `terminal` has tracks, and the `margin` that feedback gives it
history      the decisions so far: what feedback refers to, and when antennas may change
"""
