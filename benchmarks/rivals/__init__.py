"""What a user would otherwise reach for. None of it uses beampick.

Each method takes channels H (K × M) and G (J × M) at unit noise and unit power, and the number of chains,
and returns M × K beamformers. All weights are 1.
"""
