"""The operators of game, logistic, lasso, sparse_fit and matrices, in whole arrays."""

from .arrays import Array, Library


def game(xp: Library, x: Array, payoff: Array) -> Array:
    p, q = x.reshape(2, -1)
    return xp.concatenate([payoff @ q, -(p @ payoff)])


def total_logistic(xp: Library, x: Array, samples: Array, labels: Array) -> Array:
    margins = labels * (samples @ x)
    return (-labels / (1 + xp.exp(margins))) @ samples


def mean_logistic(xp: Library, x: Array, samples: Array, labels: Array) -> Array:
    return total_logistic(xp, x, samples, labels) / len(labels)


def least_squares(_: Library, x: Array, sensing: Array, measured: Array) -> Array:
    errors = sensing @ x - measured
    return errors @ sensing


def stein(_: Library, x: Array, k: Array, target: Array) -> Array:
    u = x.reshape(target.shape)
    error = k @ u @ k.T + u - target
    return (error + k.T @ error @ k).ravel()
