"""The operators of picture, volume and chain, in whole arrays."""

from .arrays import Array, Library


def denoising(xp: Library, x: Array, noisy: Array) -> Array:
    """For a grid with any number of axes."""
    u, axes = x.reshape(noisy.shape), range(noisy.ndim)
    # Every point that has all its forward neighbours, and those neighbours along each axis.
    inner = tuple(slice(-1) for _ in axes)
    ahead = [tuple(slice(1, None) if other == axis else slice(-1) for other in axes) for axis in axes]
    rises = [u[shifted] - u[inner] for shifted in ahead]
    w = 1 / xp.sqrt(sum((rise * rise for rise in rises), 0.01))
    gradient = u - noisy - xp.pad(w * sum(rises[1:], rises[0]), (0, 1))
    for axis, rise in enumerate(rises):
        gradient += xp.pad(w * rise, [(1, 0) if other == axis else (0, 1) for other in axes])
    return gradient.ravel()


def chain(xp: Library, x: Array, weight: Array) -> Array:
    stretch = xp.diff(x)
    return -xp.diff(xp.pad(stretch * (1 + stretch * stretch), 1)) - weight
