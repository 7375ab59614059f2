"""The loops behind `fused`. Tables of states are float32, or the bits of bfloat16 as uint16; all sums are float32."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

SLOPE = np.float32(0.01)  # of LeakyReLU
_ONE, _ZERO = np.float32(1), np.float32(0)
# Sums may be reordered, so that they vectorise, but NaNs must still spread. A loop that sums must not store:
# it would vectorise only while its arrays lie far apart, and so its rounding would depend on the heap.
_kernel = njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")


def _get(table: np.ndarray, row: int | np.uintp, column: int) -> np.float32:
    raise TypeError("only for kernels")


def _put(table: np.ndarray, row: int | np.uintp, column: int, value: np.float32) -> None:
    raise TypeError("only for kernels")


@overload(_get, strict=False)
def _get_by_type(table: Any, row: Any, column: Any) -> Callable:
    if table.dtype == types.float32:
        return lambda table, row, column: table[row, column]
    return lambda table, row, column: np.uint32(np.uint32(table[row, column]) << 16).view(np.float32)


@overload(_put, strict=False)
def _put_by_type(table: Any, row: Any, column: Any, value: Any) -> Callable:
    def whole(table: Any, row: Any, column: Any, value: Any) -> None:
        table[row, column] = value

    def rounded_to_even(table: Any, row: Any, column: Any, value: Any) -> None:
        bits = np.float32(value).view(np.uint32)
        table[row, column] = np.uint32(bits + 0x7FFF + ((bits >> 16) & 1)) >> 16

    return whole if table.dtype == types.float32 else rounded_to_even


@_kernel
def _slope_at(value: np.float32) -> np.float32:
    return _ONE if value > 0 else SLOPE


@_kernel
def activate_edges(
    own: np.ndarray, sent: np.ndarray, received: np.ndarray, edge_index: np.ndarray, hidden: np.ndarray
) -> None:
    for edge in range(len(own)):
        sender, receiver = np.uintp(edge_index[0, edge]), np.uintp(edge_index[1, edge])
        for k in range(own.shape[1]):
            total = _get(own, edge, k) + _get(sent, sender, k) + _get(received, receiver, k)
            _put(hidden, edge, k, total * _slope_at(total))


@_kernel
def activate_edges_backward(
    hidden: np.ndarray,
    edge_index: np.ndarray,
    d_hidden: np.ndarray,
    d_own: np.ndarray,
    d_sent: np.ndarray,
    d_received: np.ndarray,
) -> None:
    for edge in range(len(hidden)):
        sender, receiver = np.uintp(edge_index[0, edge]), np.uintp(edge_index[1, edge])
        for k in range(hidden.shape[1]):
            d_total = _get(d_hidden, edge, k) * _slope_at(_get(hidden, edge, k))
            _put(d_own, edge, k, d_total)
            d_sent[sender, k] += d_total
            d_received[receiver, k] += d_total


@_kernel
def residual_norm(
    states: np.ndarray,
    update: np.ndarray,
    parameters: np.ndarray,
    epsilon: float,
    receivers: np.ndarray,
    shares: np.ndarray,
    result: np.ndarray,
    means: np.ndarray,
    moments: np.ndarray,
) -> None:
    """`parameters` has the update's bias and the norm's gain and shift. A row's `moments` are its mean and scale."""
    bias, gain, shift = parameters[0], parameters[1], parameters[2]
    width = states.shape[1]
    values = np.empty(width, np.float32)
    for row in range(len(states)):
        for k in range(width):
            change = _get(update, row, k) + bias[k]
            values[k] = _get(states, row, k) + change * _slope_at(change)
        total = _ZERO
        for k in range(width):
            total += values[k]
        mean = total / np.float32(width)
        squares = _ZERO
        for k in range(width):
            squares += (values[k] - mean) * (values[k] - mean)
        scale = _ONE / np.sqrt(squares / np.float32(width) + np.float32(epsilon))
        moments[row, 0], moments[row, 1] = mean, scale
        for k in range(width):
            values[k] = (values[k] - mean) * scale * gain[k] + shift[k]
            _put(result, row, k, values[k])
        if len(receivers):
            receiver = np.uintp(receivers[row])
            share = shares[receiver]
            for k in range(width):
                means[receiver, k] += share * values[k]


@_kernel
def residual_norm_backward(
    states: np.ndarray,
    update: np.ndarray,
    parameters: np.ndarray,
    moments: np.ndarray,
    receivers: np.ndarray,
    shares: np.ndarray,
    d_result: np.ndarray,
    d_means: np.ndarray,
    d_states: np.ndarray,
    d_update: np.ndarray,
    d_parameters: np.ndarray,
) -> None:
    """`d_result` or `d_means` is empty where that output was not used."""
    bias, gain = parameters[0], parameters[1]
    d_bias, d_gain, d_shift = d_parameters[0], d_parameters[1], d_parameters[2]
    width = states.shape[1]
    incoming, standardised = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(len(states)):
        for k in range(width):
            incoming[k] = _get(d_result, row, k) if len(d_result) else _ZERO
        if len(d_means):
            receiver = np.uintp(receivers[row])
            share = shares[receiver]
            for k in range(width):
                incoming[k] += share * _get(d_means, receiver, k)
        mean, scale = moments[row, 0], moments[row, 1]
        for k in range(width):
            change = _get(update, row, k) + bias[k]
            standardised[k] = (_get(states, row, k) + change * _slope_at(change) - mean) * scale
        for k in range(width):
            d_gain[k] += incoming[k] * standardised[k]
            d_shift[k] += incoming[k]
        # Standardising takes out of the gradient its mean, and its part along the standardised row.
        level = along = _ZERO
        for k in range(width):
            level += incoming[k] * gain[k]
            along += incoming[k] * gain[k] * standardised[k]
        level /= np.float32(width)
        along /= np.float32(width)
        for k in range(width):
            incoming[k] = scale * (incoming[k] * gain[k] - level - along * standardised[k])
            _put(d_states, row, k, incoming[k])
        for k in range(width):
            d_change = incoming[k] * _slope_at(_get(update, row, k) + bias[k])
            _put(d_update, row, k, d_change)
            d_bias[k] += d_change
