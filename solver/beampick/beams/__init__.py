"""Beams for given antennas, on eight links at once: subcarriers of a band, or rival candidates."""
