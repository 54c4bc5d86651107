"""The operators of transport, control, deblur and spectrum, in whole arrays."""

import jax

from .arrays import Array, Library


def transport(xp: Library, x: Array, cost: Array, masses: Array) -> Array:
    u, v = x.reshape(2, -1)
    plan = xp.maximum(u[:, None] + v - cost, 0)
    return xp.concatenate([plan.sum(axis=1), plan.sum(axis=0)]) - masses


def control(_: Library, x: Array) -> Array:
    """For JAX alone: whole arrays cannot express a recurrence."""
    h = 10 / len(x)

    def advance(state: tuple[Array, Array], u: Array) -> tuple[tuple[Array, Array], Array]:
        p, v = state
        return (p + h * v, v + h * ((1 - p * p) * v - p + u)), p * p + v * v + u * u

    return jax.grad(lambda u: h * jax.lax.scan(advance, (1.0, 0.0), u)[1].sum())(x)


def deblur(xp: Library, _: int, x: Array, before: Array, blur: Array, counts: Array) -> tuple[Array, Array, Array]:
    """A whole iteration, since the method is the program's own."""
    rate = 0.1 + xp.correlate(x, blur, "valid")
    z = x / (1 + 0.05 * x * xp.convolve(1 - counts / rate, blur))
    return z, before, xp.linalg.norm(z - x)


def spectrum(xp: Library, x: Array, gain: Array) -> Array:
    heard = 1 + xp.einsum("ijk,jk->ik", gain, x.reshape(len(gain), -1))
    return (-xp.einsum("iik->ik", gain) / heard).ravel()
