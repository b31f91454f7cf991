"""A model as plain data: what a model file holds, and what a saved fit carries."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from bayes_reserve import arrivals, development, severity
from bayes_reserve.blocks.protocol import Block
from bayes_reserve.catalogue import MODEL_FORMAT
from bayes_reserve.errors import InputError, require_choice

BLOCKS: dict[str, dict[str, Any]] = {
    role: {block.kind: block for block in (getattr(module, name) for name in module.__all__)}
    for role, module in {"arrivals": arrivals, "development": development, "severity": severity}.items()
}


def block_spec(block: Block) -> dict[str, Any]:
    return {"block": block.kind} | {name: value for name, value in asdict(block).items() if value is not None}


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
    require_choice(f"The block in [{role}]", kind, BLOCKS[role])
    block = BLOCKS[role][kind]
    for name in settings:
        require_choice(f"A setting in [{role}]", name, ["block", *(setting.name for setting in fields(block))])
    return block(**settings)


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
        return json.dumps(item, ensure_ascii=False)

    lines = [f"{key} = {value(item)}" for key, item in spec.items() if not isinstance(item, dict)]
    for key, table in spec.items():
        if isinstance(table, dict) and table:
            lines += ["", f"[{key}]", *(f"{name} = {value(item)}" for name, item in table.items())]
    return "\n".join(lines) + "\n"
