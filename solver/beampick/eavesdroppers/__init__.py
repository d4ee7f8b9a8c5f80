"""The eavesdroppers, as parts of the beamformer: `known`, and `uncertain` under an outage or jamming.

The latter aims noise beams in `jamming`, and holds its reckoning to drawn channels in `calibration`.
"""
