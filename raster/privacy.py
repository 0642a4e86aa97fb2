"""Keeps passwords and the signatures of addresses out of logs and outputs, which get passed on."""

from __future__ import annotations

import os
import re

_SECRETS = re.compile(
    r"(?<=://)[^/@\s]*@"  # the user and the password of an address
    r"|\?[\w.%~-]+=[^\s'\"<>]*"  # a query string
    r"|\b\w*(?:password|passwd|pwd|secret|token|api_?key)\w*=(?:'[^']*'|\"[^\"]*\"|[^\s,;]*)",  # in a connection
    re.IGNORECASE,
)
_BARE_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"<>]+")


def redacted(text: str) -> str:
    """Any text without them."""
    return _BARE_QUERY.sub(r"\1", _SECRETS.sub("", text))


def display_name(path: str | os.PathLike[str]) -> str:
    """What messages call a file, a folder or an address."""
    text = redacted(os.fspath(path))
    return os.path.basename(text.rstrip("/\\")) or text
