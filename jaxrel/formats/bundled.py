"""The bundled models, experiments and configs."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled_folder(name: str) -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    inside = _PACKAGE / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def bundled_experiments() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder("experiments").glob("*.yaml"))}


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder("catalog").glob("*.yaml"))}
