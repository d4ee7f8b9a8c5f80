"""What a simulator uses for a whole band."""

import numpy as np

import beampick
from benchmarks.rivals.link import Array


def zero_force(problem: beampick.Problem) -> Array:
    """Regularised zero-forcing of users and eavesdroppers on the strongest antennas, in one batched solve."""
    channels, users = problem.user_channels, len(problem.weights)
    strongest = np.argsort(np.sum(channels.real**2 + channels.imag**2, (0, 1)))[-problem.rf_chains :]
    rows = np.concatenate((channels[..., strongest], problem.eavesdropper_channels[..., strongest]), 1)
    gram = rows @ rows.conj().mT + users * problem.noise_w[0] / problem.power_w * np.eye(rows.shape[1])
    directions = np.linalg.solve(gram, rows)[:, :users].conj().mT
    beams = np.zeros(channels.mT.shape, complex)
    beams[:, strongest] = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return beams * np.sqrt(problem.power_w / users)
