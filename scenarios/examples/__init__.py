"""The bundled scenarios, and sample tables for `locate`."""

from importlib import resources


def bundled(suffix: str = ".toml") -> dict[str, str]:
    """Their texts by name. A scenario's name has no suffix."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return {f.name.removesuffix(".toml"): f.read_text("utf-8") for f in files if f.name.endswith(suffix)}
