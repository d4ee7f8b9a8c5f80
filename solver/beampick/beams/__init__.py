"""The one beamformer: beams for given antennas and streams, on eight links at once.

It solves the stationarity conditions that WMMSE solves, in turn for the directions (`steering`) and for the
powers (`power`). Start reading at `ascent`, whose step calls the three parts that `interfaces` describes.
"""
