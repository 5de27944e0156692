"""Functions as parts of a pytree whose leaves are all arrays, as JAX's transformations need."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.core import eval_jaxpr

Kind = TypeVar("Kind", bound=type)


@jax.tree_util.register_pytree_node_class
class _Held:
    """A tree whose functions count as its structure, and not among its leaves."""

    def __init__(self, leaves: Sequence[Any], static: tuple[Any, tuple[Any, ...]]) -> None:
        self.leaves, self.static = leaves, static

    @functools.cached_property
    def tree(self) -> Any:
        (structure, functions), leaves = self.static, iter(self.leaves)
        return jax.tree.unflatten(structure, [next(leaves) if f is None else f for f in functions])

    def tree_flatten(self) -> tuple[Sequence[Any], Any]:
        return self.leaves, self.static

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Sequence[Any]) -> "_Held":
        return cls(leaves, static)

    def __reduce__(self) -> tuple[Any, ...]:
        return held, (self.tree,)


def held(tree: Any) -> Any:
    """What to store in a field that is marked by `holds_functions`."""
    leaves, structure = jax.tree.flatten(tree)
    if not any(map(callable, leaves)):
        return tree
    functions = tuple(leaf if callable(leaf) else None for leaf in leaves)
    holder = _Held([leaf for leaf in leaves if not callable(leaf)], (structure, functions))
    holder.tree = tree
    return holder


class _Field:
    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, module: Any, _: Any = None) -> Any:
        if module is None or self.name not in vars(module):
            raise AttributeError(self.name)
        value = vars(module)[self.name]
        return value.tree if isinstance(value, _Held) else value

    def __set__(self, module: Any, value: Any) -> None:
        vars(module)[self.name] = value


def holds_functions(*names: str) -> Callable[[Kind], Kind]:
    """Marks a module's fields that are set to `held(tree)`, and read as the tree itself.

    A function among the leaves would keep the module from being stacked, or passed to `jax.vmap`.
    """

    def mark(module: Kind) -> Kind:
        for name in names:
            setattr(module, name, _Field(name))
        return module

    return mark


def with_fields(module: Any, **fields: Any) -> Any:
    """A copy with other fields, static ones too, and without the constructor's checks."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module) | fields)
    return changed


class Closed(eqx.Module):
    """A function traced at some arguments, with all the arrays that it closed over as leaves.

    So a derivative with respect to those can be stopped, or given by a rule of its own.
    """

    arrays: list[Any]
    program: Any = eqx.field(static=True)
    output: Any = eqx.field(static=True)

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self.arrays, self.program = list(traced.consts), traced.jaxpr
        self.output = jax.tree.structure(shapes)

    def __call__(self, *arguments: Any) -> Any:
        outputs = eval_jaxpr(self.program, self.arrays, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.output, outputs)
