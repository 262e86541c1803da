"""Find a model by name or path, and gather every text that it takes to build it."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.bundled import bundled_models
from jaxrel.formats.model_file import equipment_list
from jaxrel.formats.open_psa.elements import xml_text
from jaxrel.formats.open_psa.includes import included_texts
from jaxrel.formats.prism.reading import default_options
from jaxrel.formats.strict_yaml import Entry, parse_yaml
from jaxrel.formats.tables.table import table_text
from jaxrel.formats.tables.transitions import header_score
from jaxrel.formats.text import format_suffix, read_text
from jaxrel.model.model import Model
from jaxrel.model.source import Options, Source

ModelLike = Model | Source | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"), "csv"),
    **dict.fromkeys((".prism", ".sm", ".pm", ".nm"), "prism"),
    **dict.fromkeys((".xml", ".opsa"), "open-psa"),
    ".dft": "galileo",
}
_DEEPEST = 20


def source_of(model: ModelLike, folder: Path = Path(), users: tuple[Path, ...] = ()) -> Source:
    """`users` are the files whose block it is."""
    if isinstance(model, Model | Source):
        return model.source if isinstance(model, Model) else model
    several = list(model) if isinstance(model, list | tuple) and model else [model]
    path, *further = (_locate(x, folder) for x in several)
    format_ = _FORMATS.get(format_suffix(path), "yaml")
    if format_ == "open-psa":
        return _open_psa(path, further)
    if further:
        raise JaxrelError("only an Open-PSA model, in .xml files, can be a list of files")
    if format_ == "csv":
        return Source(format_, table_text(path, header_score), origin=str(path))
    text = read_text(path, is_ascii_language=format_ == "prism")
    if format_ == "galileo":
        return Source(format_, text, origin=str(path))
    if format_ == "prism":
        return Source(format_, text, default_options(text), str(path))
    if path.resolve() in users:
        raise JaxrelError(f"{path} is a block of itself")
    return with_blocks(Source(format_, text, {}, str(path)), path.parent, (*users, path.resolve()))


def _open_psa(path: Path, further: Sequence[Path]) -> Source:
    texts = [(x, xml_text(x)) for x in (path, *further)]
    options = Options(further=[[x.name, text] for x, text in texts[1:]]) if further else Options()
    for place, (file, text) in enumerate(texts):
        if found := included_texts(file, text, str(place), file.parent):
            options["included"] = options.get("included", {}) | found
    return Source("open-psa", texts[0][1], options, str(path))


def with_blocks(source: Source, folder: Path = Path(), users: tuple[Path, ...] = ()) -> Source:
    """With its blocks' sources and its tables among its options, so that it needs no file."""
    if "blocks" not in source.text and "table" not in source.text:
        return source
    files = dict(source.options.get("files", {}))
    for entry, components in _references(parse_yaml(source.text, source.origin)):
        if (key := reference_key(entry)) not in files:
            names = [item.text() for item in entry.items()]
            with entry.blamed():
                found = _table(folder / Path(key).expanduser(), components) if components else None
                files[key] = (found or source_of(names, folder, users)).record
    return replace(source, options={**source.options, "files": files}) if files else source


def _table(path: Path, components: Entry) -> Source:
    if not path.is_file():
        raise JaxrelError(f"there is no table {path}")
    return Source(
        "csv",
        table_text(path, equipment_list.header_score(equipment_list.stated_columns(components))),
    )


def reference_key(entry: Entry) -> str:
    return ", ".join(item.text() for item in entry.items())


def _references(document: Entry, depth: int = 0) -> Iterator[tuple[Entry, Entry | None]]:
    """Each with its `components`, if it is a table of those."""

    def under(entry: Entry, name: str) -> list[Entry]:
        return [x for key, x in entry.pairs() if key.text() == name] if entry.is_mapping else []

    if depth > _DEEPEST:
        raise document.error("this is nested too deeply, or refers to itself")
    for section in under(document, "components"):
        yield from ((table, section) for table in under(section, "table"))
    for section in under(document, "blocks"):
        for model in (x for _, block in section.pairs() for x in under(block, "model")):
            yield from _references(model, depth + 1) if model.is_mapping else [(model, None)]


def _locate(model: object, folder: Path) -> Path:
    if not isinstance(model, str | os.PathLike):
        raise JaxrelError(f"a model is a Model, a bundled name or a path, not {model!r}")
    bundled = bundled_models()
    if isinstance(model, str) and model in bundled:
        return bundled[model]
    given = Path(model).expanduser()
    if (path := folder / given).exists():
        return path
    if given.suffix or len(given.parts) > 1:
        raise JaxrelError(f"there is no model file {path}")
    raise JaxrelError(unknown("model", model, bundled))
