"""A choice among pytrees of different kinds that is data, so that one kernel serves them all."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class OneOf(NamedTuple):
    """The option at `index`. In a batch, all rows share it."""

    options: tuple[Any, ...]
    index: Any


def chosen(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`, with a `OneOf` among them replaced by its option.

    Only that option's branch runs. Call it outside `grad`, which stores what every branch needs.
    """
    nodes, tree = jax.tree.flatten(arguments, is_leaf=lambda node: isinstance(node, OneOf))
    if (choice := next((node for node in nodes if isinstance(node, OneOf)), None)) is None:
        return function(*arguments)

    def branch(option: Any) -> Callable[[], Any]:
        return lambda: function(
            *jax.tree.unflatten(tree, [option if n is choice else n for n in nodes])
        )

    return jax.lax.switch(choice.index.reshape(()).astype(int), list(map(branch, choice.options)))
