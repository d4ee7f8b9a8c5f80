"""Secrecy against eavesdroppers whose channels are uncertain: the level at an outage, and jamming."""
