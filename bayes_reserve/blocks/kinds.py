"""The blocks that this process has imported, by the name that a model file or a saved fit gives them."""

from typing import Any

from bayes_reserve.errors import InputError

KINDS: dict[str, dict[str, Any]] = {"arrivals": {}, "development": {}, "severity": {}}


def qualified_name(block: type) -> str:
    # A worker process knows the main script by another name.
    return f"{block.__module__.replace('__mp_main__', '__main__')}.{block.__qualname__}"


def is_shipped(block: type) -> bool:
    """The papers' plain files are in the wheel too, but they are there to be copied."""
    return block.__module__.startswith("bayes_reserve.") and not block.__module__.startswith("bayes_reserve.models.")


def register(block: Any) -> None:
    """A class that is defined again, as in a notebook, takes the place of its earlier self."""
    if not isinstance(block.kind, str) or not block.kind:
        raise InputError(f"The kind of {block.__name__} is {block.kind!r}; give it a name, such as 'my-block'.")
    earlier = KINDS[block.role].get(block.kind, block)
    is_redefined = earlier.__module__ == block.__module__ or earlier.__qualname__ == block.__qualname__
    if is_shipped(earlier) != is_shipped(block) or not is_redefined:
        theirs, ours = (block, earlier) if is_shipped(block) else (earlier, block)
        raise InputError(
            f"The {block.role} kind {block.kind!r} belongs to {qualified_name(theirs)}; give {ours.__name__} another."
        )
    KINDS[block.role][block.kind] = block
