"""What is known of a problem, at unit noise and a unit power budget.

`model` is the one type that every algorithm takes, and `outcome` the one that it gives back. `knowledge`
adds how the true channels may differ from the model's. They are drawn from `sources`, and `wiretap` says what
leaks under a draw.
"""
