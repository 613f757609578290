"""Keeping the user's folders out of files that get passed on."""

import re
from pathlib import PureWindowsPath
from typing import Any

# The folders of an absolute path: everything from its root to the last separator of that line.
_FOLDERS = re.compile(r"""(?<![\w/.)\]])(?:~|[A-Za-z]:)?[/\\](?=[^\s/\\])(?:[^/\\'"\n:;]+[/\\])+""")


def without_folders(text: str) -> str:
    return _FOLDERS.sub("", text)


def public_settings(
    settings: dict[str, Any], path_keys: dict[str, tuple[str, ...]]
) -> dict[str, Any]:
    """A case's tables with each file given by its name alone."""

    def cleaned(value: Any, place: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {key: cleaned(inner, (*place, key)) for key, inner in value.items()}
        if isinstance(value, list):
            return [cleaned(inner, place) for inner in value]
        if not isinstance(value, str):
            return value
        if place[-1] in path_keys.get(place[0], ()):
            return PureWindowsPath(value).name  # which splits at either separator
        return without_folders(value)

    return cleaned(settings, ())
