"""The eavesdroppers, as parts of the beamformer: `known`, `uncertain` and `drawn`.

`uncertain` has white errors under an outage, or jamming. It aims noise beams in `jamming`, and holds its
reckoning to drawn channels in `calibration`. `drawn` steers against draws of any distribution.
"""
