"""The likelihood kernel as a PyTensor Op."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayescr._typing import Array
from bayescr.compiled.cache import source_hash
from bayescr.compiled.entry_points import FORWARD, Packed
from bayescr.likelihoods.kernel import WIDTH, WORK_ROWS, Sweep, sweep
from bayescr.likelihoods.program import Program

# The words that `_in_one_array` puts first: six bounds, the wanted entries, and the width.
_HEADER = 8


class LogLikelihood(Op):
    """From coefficients and a packed program to the log-likelihood and its gradient."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        """Declare the two outputs."""
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Run the kernel from Python."""
        state = _state(*inputs)
        outputs[0][0] = np.array(sweep(Packed(state)))
        outputs[1][0] = state.out[0]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Give the gradient the coefficients' shape."""
        return [(), arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Let gradients flow to the coefficients only."""
        return [[True, True], [False, False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Reuse the gradient that the forward pass made."""
        rest = [DisconnectedType()() for _ in inputs[1:]]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0]), *rest]
        return [cotangents[0] * outputs[1], *rest]


# Compiling the kernel into each of PyTensor's graphs would take many seconds.
_sweep = sweep.by_name()


def _in_one_array(program: Program) -> Array:
    """Lay a program's arrays end to end as 64-bit words, after a header that locates them.

    nutpie compiles for over a second for each shared variable of a graph, on every call.
    """
    parts = []
    for array in (*program.arrays, program.read_weights):
        raw = np.ravel(array).view(np.uint8)
        parts.append(np.pad(raw, (0, -len(raw) % 8)).view(np.int64))
    starts = _HEADER + np.cumsum([0, *map(len, parts)])
    return np.concatenate([starts, [len(program.read_weights), program.width], *parts])


def _state(coef: Array, words: Array) -> Sweep:
    """Find the arrays among the words, and add new space for the gradient and for the work."""
    words = np.ascontiguousarray(words)
    layout, indices, numbers, wanted, weights, end, n_wanted, width = words[:_HEADER]
    return Sweep(
        words[layout:indices].reshape(-1, WIDTH),
        words[indices:numbers].view(np.uint32),
        words[numbers:wanted].view(np.float64),
        words[wanted:weights].view(np.uint32)[:n_wanted],
        words[weights:end].view(np.float64),
        coef.copy().reshape(1, -1),
        np.empty((1, len(coef))),
        np.empty((WORK_ROWS, width)),
    )


_compiled_state = numba_njit(_state)


@numba_njit
def _vector_words(vector: Array) -> tuple[np.int64, int]:
    return np.int64(vector.ctypes.data), len(vector)


@numba_njit
def _matrix_words(matrix: Array) -> tuple[np.int64, int, int]:
    return np.int64(matrix.ctypes.data), matrix.shape[0], matrix.shape[1]


def _evaluate(coef: Array, program: Array) -> tuple[Array, Array]:
    state = _compiled_state(coef, program)
    # The words that `Packed` would make, in the order of the state's fields.
    words = np.array(
        (
            *_matrix_words(state.layout),
            *_vector_words(state.indices),
            *_vector_words(state.numbers),
            *_vector_words(state.wanted),
            *_vector_words(state.weights),
            *_matrix_words(state.coefs),
            *_matrix_words(state.out),
            *_matrix_words(state.work),
        )
    )
    value = _sweep(np.int64(words.ctypes.data), FORWARD)
    # Numba frees an array after its last use, so both must be used once the kernel is done.
    return np.array(value if words[0] else np.nan), state.out[0]


@register_funcify_and_cache_key(LogLikelihood)
def _funcify(op: LogLikelihood, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    # PyTensor's default key ignores the source, and would run stale code after an upgrade.
    return numba_njit(_evaluate), f"bayescr-{source_hash()}"


def symbolic_log_likelihood(program: Program, coef: Any) -> Any:
    """Return a program's log-likelihood at symbolic coefficients."""
    # A shared variable stays a run-time argument, so new data reuses the compiled graph.
    return LogLikelihood()(coef, pytensor.shared(_in_one_array(program), borrow=True))[0]
