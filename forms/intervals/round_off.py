"""How much of a formula's value is round-off."""

from collections.abc import Mapping

import numpy as np

from forms.intervals.tree import SELECTIONS, Node, Program, compute

type _Noisy = tuple[np.ndarray, np.ndarray]


def round_off(program: Program, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """An estimate of the error in the first output, for variables that are taken to be exact."""

    def step(node: Node, arguments: list[_Noisy]) -> _Noisy:
        if not arguments:
            leaf = np.array(node.value) if node.operation == "number" else values[node.value]
            return leaf, np.zeros(())
        given = [value for value, _ in arguments]
        value = compute(node.operation, node.value, *given)
        if node.operation in SELECTIONS:
            return value, np.where(given[0] > 0, arguments[1][1], arguments[2][1])
        error = 1e-16 * abs(value)
        for k, (old, noise) in enumerate(arguments):
            if noise.any() and node.operation != "positive":
                # A step of the noise's own size could be rounded away.
                way = np.maximum(1e-7 * abs(old), noise)
                moved = compute(node.operation, node.value, *given[:k], old + way, *given[k + 1 :])
                error = error + np.where(noise > 0, abs(moved - value) * (noise / way), 0)
        return value, error

    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    return np.broadcast_to(program.run(step)[0][1], shape)
