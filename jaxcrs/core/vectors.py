"""Horizontal vectors and symmetric 2 x 2 matrices, and the algebra that treats a line as their scalar case.

A formula written with :func:`dot`, :func:`apply` and :func:`outer` serves lines and volumes alike.
"""

import operator
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp

from jaxcrs.core.display import short_repr
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.shapes import Real, RealTree


class _Linear:
    """Componentwise sums and scaling. The scale factor goes on the right."""

    def __add__(self, other: Self) -> Self:
        return jax.tree.map(operator.add, self, other)

    def __sub__(self, other: Self) -> Self:
        return jax.tree.map(operator.sub, self, other)

    def __mul__(self, factor: Real) -> Self:
        return jax.tree.map(lambda part: part * factor, self)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Vector(_Linear):
    """A horizontal vector: ``x`` along a volume's first bin axis and ``y`` along its second."""

    x: RealTree
    y: RealTree

    __repr__ = short_repr


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Matrix(_Linear):
    """A symmetric 2 x 2 matrix, on the axes of :class:`Vector`."""

    xx: RealTree
    xy: RealTree
    yy: RealTree

    __repr__ = short_repr


def dot(u: RealTree, v: RealTree) -> RealTree:
    """u . v"""
    return u.x * v.x + u.y * v.y if isinstance(u, Vector) else u * v


def apply(m: RealTree, v: RealTree) -> RealTree:
    """M v"""
    return Vector(m.xx * v.x + m.xy * v.y, m.xy * v.x + m.yy * v.y) if isinstance(m, Matrix) else m * v


def quadratic(m: RealTree, v: RealTree) -> RealTree:
    """v . M v"""
    return dot(v, apply(m, v))


def outer(v: RealTree) -> RealTree:
    """v v^T"""
    return Matrix(v.x * v.x, v.x * v.y, v.y * v.y) if isinstance(v, Vector) else v * v


def solve(m: RealTree, v: RealTree) -> RealTree:
    """M^-1 v, for a positive definite M; zero where M is not."""
    if not isinstance(m, Matrix):
        return v * reciprocal(m)
    unit = m * reciprocal(mean(m))  # scale M first, or its determinant could underflow in float32
    adjugate = Matrix(unit.yy, -unit.xy, unit.xx)
    return apply(adjugate, v) * (reciprocal(unit.xx * unit.yy - unit.xy**2) * reciprocal(mean(m)))


def mean(m: RealTree) -> RealTree:
    """The mean of M's eigenvalues."""
    return (m.xx + m.yy) / 2 if isinstance(m, Matrix) else m


def magnitude(m: RealTree, floor: float = 0.0) -> jax.Array:
    """The RMS of M's eigenvalues, with ``floor`` added in quadrature to make it smooth at zero."""
    return root(((m.xx**2 + m.yy**2) / 2 + m.xy**2 if isinstance(m, Matrix) else m**2) + floor**2)


def isotropic(value: Real, dimensions: int) -> RealTree:
    """``value`` times the identity."""
    return Matrix(value, 0 * value, value) if dimensions == 2 else value


def length(v: RealTree) -> jax.Array:
    """The length of v, with a finite gradient at zero."""
    return root(dot(v, v)) if isinstance(v, Vector) else jnp.abs(v)
