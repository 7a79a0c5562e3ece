"""A compiled log-likelihood that reads its own values from places in a longer vector."""

from typing import NamedTuple

from bayescr.compiled.entry_points import (
    FORWARD,
    Indices,
    Integer,
    Vector,
    call,
    entry_point,
    unpack,
)


class Placed(NamedTuple):
    """The inner function with its state and its two vectors, and the places in the outer two."""

    function: Integer
    state: Integer
    own_values: Vector
    own_gradient: Vector
    place: Indices
    values: Vector
    gradient: Vector


@entry_point()
def placed(address: int, task: int) -> float:
    """Gather the values, call the inner function, and scatter its gradient."""
    arrays = unpack(address, Placed)
    if task != FORWARD:  # The gradient came with the value.
        return 0.0
    for i in range(len(arrays.place)):
        arrays.own_values[i] = arrays.values[arrays.place[i]]
    value = call(arrays.function, (arrays.state, FORWARD))
    for i in range(len(arrays.gradient)):
        arrays.gradient[i] = 0.0
    for i in range(len(arrays.place)):
        arrays.gradient[arrays.place[i]] = arrays.own_gradient[i]
    return value
