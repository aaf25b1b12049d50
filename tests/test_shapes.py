"""In the tests, an array that belies its annotation is an error."""

import jax.numpy as jnp
import numpy as np
import pytest
from jaxtyping import Array, Float, TypeCheckError, jaxtyped

from nppq_jax.methods._arrays import multiplier
from nppq_jax.methods._point import Point
from tests.shapes import check_arrays


def test_the_package_is_checked():
    with pytest.raises(TypeCheckError, match="series"):
        multiplier(jnp.ones((2, 2)))


def test_the_fields_of_a_named_tuple_must_agree():
    @jaxtyped(typechecker=check_arrays)
    def load(point: Point):
        return point.r

    assert load(Point(*np.ones((3, 3)))).shape == (3,)
    with pytest.raises(TypeCheckError, match="point"):
        load(Point(np.ones(3), np.ones(2), np.ones(2)))


def test_a_result_must_agree_with_the_arguments():
    @jaxtyped(typechecker=check_arrays)
    def from_index(x: Float[Array, " n"], start: int) -> Float[Array, " n"]:
        return x[start:]

    from_index(jnp.ones(3), np.int64(0))  # not an `int`, but only arrays are checked
    with pytest.raises(TypeCheckError, match="return value"):
        from_index(jnp.ones(3), 1)
