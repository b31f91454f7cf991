"""A model as plain data: what a model file holds, and what a saved fit carries."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from bayes_reserve import arrivals, development, severity
from bayes_reserve.blocks.kinds import KINDS, is_shipped
from bayes_reserve.blocks.protocol import Arrivals as Arrivals
from bayes_reserve.blocks.protocol import Block
from bayes_reserve.blocks.protocol import Development as Development
from bayes_reserve.blocks.protocol import Severity as Severity
from bayes_reserve.catalogue import MODEL_FORMAT
from bayes_reserve.errors import InputError, require_choice

BLOCKS: dict[str, dict[str, Any]] = {
    role: {block.kind: block for block in (getattr(module, name) for name in module.__all__)}
    for role, module in {"arrivals": arrivals, "development": development, "severity": severity}.items()
}


def block_spec(block: Block) -> dict[str, Any]:
    known = block._settings()
    settings = {
        name: value for name, value in asdict(block).items() if value is not None or known[name].default is not None
    }
    return {"block": block.kind} | json.loads(json.dumps(settings, default=lambda number: number.tolist()))


def model_arguments(spec: Mapping[str, Any]) -> dict[str, Any]:
    """Check a spec, and return the arguments of the `Model` that it describes."""
    version = spec.get("format_version")
    if version != MODEL_FORMAT:
        remedy = "add the line 'format_version = 1' at its top" if version is None else "upgrade bayes_reserve"
        raise InputError(f"The model's format_version is {version!r}, and this release reads {MODEL_FORMAT}; {remedy}.")
    for key, value in spec.items():
        require_choice("A key of the model file", key, ("format_version", "name", "description", "priors", *BLOCKS))
        if key in (*BLOCKS, "priors") and not isinstance(value, dict):
            raise InputError(f"{key} in the model file must be a table; write [{key}], with its settings below.")
    arguments = {role: _block(role, dict(spec[role])) for role in BLOCKS if role in spec}
    return arguments | {key: spec[key] for key in ("name", "description", "priors") if key in spec}


def _block(role: str, settings: dict[str, Any]) -> Block:
    kind = settings.pop("block", None)
    # A file only names its blocks. Nothing is imported on its word, since importing runs code.
    if not isinstance(kind, str) or kind not in KINDS[role]:
        choices = [*BLOCKS[role], *(name for name, block in KINDS[role].items() if not is_shipped(block))]
        raise InputError(
            f"The block in [{role}] is {kind!r}; use one of {', '.join(map(repr, choices))}. If it is a block of "
            "your own, import or define its class first."
        )
    block = KINDS[role][kind]
    known = block._settings()
    for name in settings:
        require_choice(f"A setting in [{role}]", name, ["block", *known])
    if missing := [name for name, s in known.items() if name not in settings and s.default is s.default_factory]:
        raise InputError(f"The block {kind!r} in [{role}] needs the setting {missing[0]!r}; add it.")
    if block._is_plain():
        settings = {name: v if "list" in str(known[name].type) else _tuples(v) for name, v in settings.items()}
    return block(**settings)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def prior_spec(name: str, prior: Any) -> dict[str, Any]:
    spec = prior.to_dict() if hasattr(prior, "to_dict") else prior
    if not isinstance(spec, dict) or "dist" not in spec:
        raise InputError(
            f"The prior for {name!r} is {prior!r}; give a pymc_extras.prior.Prior, or in a model file "
            '{ dist = "Normal", kwargs = { mu = 0, sigma = 1 } }.'
        )
    return json.loads(json.dumps(spec, default=lambda array: array.tolist()))


def to_toml(spec: Mapping[str, Any]) -> str:
    def value(item: Any) -> str:
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{json.dumps(key)} = {value(inner)}" for key, inner in item.items()) + " }"
        if item is None:
            raise InputError("A model file cannot hold a setting of None; make None that setting's default.")
        if isinstance(item, list | tuple):
            return "[" + ", ".join(map(value, item)) + "]"
        if isinstance(item, float):
            return str(float(item))  # JSON spells inf otherwise
        return json.dumps(item, ensure_ascii=False)

    lines = [f"{key} = {value(item)}" for key, item in spec.items() if not isinstance(item, dict)]
    for key, table in spec.items():
        if isinstance(table, dict) and table:
            lines += ["", f"[{key}]", *(f"{name} = {value(item)}" for name, item in table.items())]
    return "\n".join(lines) + "\n"
