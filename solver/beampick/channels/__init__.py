"""What is known of a problem, at unit noise and a unit power budget.

`model` is the one type that every algorithm takes, and `outcome` the one that it gives back. What is not
known of the eavesdroppers is drawn from a source in `sources`, and `wiretap` says what leaks under a draw.
"""
