"""General-purpose tools, on the antennas with the strongest user channels."""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

from benchmarks.rivals.link import Array, link, nulling_beams, on_antennas, strongest
from benchmarks.rivals.numpy_paper import fp, surrogate


def rzf(H: Array, G: Array, N: int) -> Array:
    """Regularised zero-forcing as link-level simulators ship it, blind to eavesdroppers."""
    return on_antennas(nulling_beams, H, G[:0], strongest(H, N))


def lbfgs(H: Array, G: Array, N: int) -> Array:
    return on_antennas(lbfgs_beams, H, G, strongest(H, N))


def lbfgs_beams(H: Array, G: Array) -> Array:
    """SciPy's L-BFGS with an analytic gradient, at full power, from nulling beams."""
    start = np.ascontiguousarray(nulling_beams(H, G))

    def loss(x: Array) -> tuple[float, Array]:
        norm = np.linalg.norm(x)
        W = x.view(complex).reshape(start.shape) / norm
        amplitude, disturbance, leakage = link(H, G, W)
        total = disturbance + abs(amplitude) ** 2
        slopes = 1 / total[:, None] - (1 - np.eye(len(H))) / disturbance[:, None]
        gradient = 2 * (H.conj().T @ (H @ W * slopes) - G.conj().T @ (G @ W / (1 + leakage)))
        gradient = (gradient - W * np.vdot(W, gradient).real) / norm
        return -np.log(total / disturbance / (1 + leakage)).sum(), -gradient.ravel().view(float)

    x = minimize(loss, start.ravel().view(float), jac=True, method="L-BFGS-B").x
    return x.view(complex).reshape(start.shape) / np.linalg.norm(x)


def cvxpy(H: Array, G: Array, N: int) -> Array:
    """FP with each convex step handed to CVXPY and Clarabel, as a parametrised problem built once."""
    K, antennas = len(H), strongest(H, N)
    h, g = _real_form(H[:, antennas]), _real_form(G[:, antennas])
    X = cp.Variable((2 * N, K))
    user, leak, linear = cp.Parameter((2 * K, 1)), cp.Parameter((1, K)), cp.Parameter((2 * N, K))
    cost = cp.sum_squares(cp.multiply(user, h @ X)) + cp.sum_squares(cp.multiply(leak, g @ X))
    problem = cp.Problem(cp.Minimize(cost - 2 * cp.sum(cp.multiply(linear, X))), [cp.norm(X, "fro") <= 1])

    def step(H: Array, G: Array, W: Array) -> Array:
        gains, user_curvature, leak_curvature = surrogate(H, G, W)
        pull = H.conj().T * gains
        user.value, leak.value = np.tile(np.sqrt(user_curvature), 2)[:, None], np.sqrt(leak_curvature)[None]
        linear.value = np.vstack((pull.real, pull.imag))
        problem.solve(cp.CLARABEL)
        return X.value[:N] + 1j * X.value[N:]

    return on_antennas(lambda H, G: fp(H, G, step), H, G, antennas)


def _real_form(A: Array) -> Array:
    return np.block([[A.real, -A.imag], [A.imag, A.real]])
