"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each matrix's gradient covariance."""

import numpy as np

_MOMENTUM, _VARIANCE, _COVARIANCE = 0.93, 0.99, 0.99
_REFRESH = 25  # steps between two updates of the eigenbases

State = dict[str, np.ndarray]


def initial_state(shape: tuple[int, ...], rotate: bool) -> State:
    """The state for a (K, rows, columns) stack of matrices. Without ``rotate`` it is plain Adam."""
    state = {"mean": np.zeros(shape, np.float32), "square": np.zeros(shape, np.float32)}
    if rotate:
        for side, size in (("left", shape[1]), ("right", shape[2])):
            state[f"{side}_covariance"] = np.zeros((shape[0], size, size), np.float32)
            state[side] = np.tile(np.eye(size, dtype=np.float32), (shape[0], 1, 1))
    return state


def direction(state: State, gradient: np.ndarray, step: int) -> np.ndarray:
    """Update ``state`` with the gradient of step 1, 2, ..., and return what to subtract at unit rate."""
    rotate = "left" in state
    state["mean"] += (1 - _MOMENTUM) * (gradient - state["mean"])
    mean, turned = state["mean"], gradient
    if rotate:
        left, right = state["left"], state["right"]
        mean, turned = (left.mT @ each @ right for each in (mean, gradient))
    state["square"] += (1 - _VARIANCE) * (turned**2 - state["square"])
    correction = (1 - _VARIANCE**step) ** 0.5 / (1 - _MOMENTUM**step)
    move = correction * mean / (np.sqrt(state["square"]) + 1e-12)
    if rotate:
        move = left @ move @ right.mT
        _follow(state, "left", gradient @ gradient.mT, step)
        _follow(state, "right", gradient.mT @ gradient, step)
    return move


def _follow(state: State, side: str, outer: np.ndarray, step: int) -> None:
    """Track one side's covariance; now and then renew its eigenbasis, and carry the variances over."""
    covariance = state[f"{side}_covariance"]
    covariance += (1 - _COVARIANCE) * (outer - covariance)
    if step % (_REFRESH if step < 2000 else 4 * _REFRESH) and step not in (2, 8):
        return
    basis = np.ascontiguousarray(np.linalg.eigh(covariance)[1])
    overlap = (basis.mT @ state[side]) ** 2
    state["square"] = overlap @ state["square"] if side == "left" else state["square"] @ overlap.mT
    state[side] = basis
