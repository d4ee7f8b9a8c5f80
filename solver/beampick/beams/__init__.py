"""Beamformers for a given set of antennas."""
