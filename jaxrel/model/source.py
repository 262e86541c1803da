"""What a model was read from."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypedDict

TREE_FORMATS = ("open-psa", "galileo")


class ModelOptions(TypedDict, total=False):
    """The arguments of `load_model`, as a user gives them. None stands for one that is left out."""

    constants: Mapping[str, Any] | None
    up: str | Sequence[Any] | None
    initial: Any  # a state, or {state: probability}
    durations: Mapping[str, Mapping[str, Any]] | None
    params: Mapping[str, float] | None
    top: str | None
    properties: Mapping[str, str] | None  # as `Options` has them


class Options(TypedDict, total=False):
    """What a reader was told beside the text. They are stored in cubes, so the keys must stay."""

    constants: dict[str, Any]
    up: str | list[Any]
    initial: Any  # a state, or {state: probability}
    durations: dict[str, Any]
    params: dict[str, float | str]
    top: str
    properties: dict[str, str]  # their text, and the origin of that
    files: dict[str, Any]  # the records of the models that its blocks name
    further: list[list[str]]  # the name and text of each other file of an Open-PSA model
    included: dict[str, str]  # the texts that those files include
    time_unit: str  # of the file in which a block's model is written
    awake: list[str]  # overhaul intervals that are 0 in the file, and may now take any value
    has_time: bool  # a table's `t` is the time, and no parameter
    generator: str  # the digest of a Python function
    states: list[str]  # the names of that function's rows
    variant: str  # tells apart a model that jaxrel made from another


@dataclass(frozen=True)
class Source:
    """All it takes to build the model again."""

    format: str
    text: str
    options: Options = field(default_factory=Options)
    origin: str = "model"  # for messages

    @property
    def record(self) -> dict[str, Any]:
        return {"format": self.format, "text": self.text, "options": self.options}

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.record, sort_keys=True).encode()).hexdigest()

    def variant(self, label: str) -> "Source":
        """For a changed copy of the model, which must not share its compiled programs."""
        labels = f"{self.options.get('variant', '')} {label}"
        return Source(self.format, self.text, self.options | {"variant": labels}, self.origin)
