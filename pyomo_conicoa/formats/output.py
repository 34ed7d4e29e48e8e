"""Output files are written whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path

from ..errors import InputError
from .text import FilePath


def check_writable(path: FilePath) -> None:
    """Fail now for the usual reasons that `write_whole` would fail after a long solve."""
    target = Path(path)
    if target.is_dir():
        reason = "it is a folder"
    elif not target.parent.is_dir():
        reason = f"there is no folder {target.parent}"
    elif not os.access(target if target.exists() else target.parent, os.W_OK):
        reason = "permission denied"
    else:
        return
    raise InputError(f"{path}: cannot be written: {reason}")


def write_whole(path: FilePath, content: bytes) -> None:
    """Write a draft beside `path` and rename it, so that a failure leaves the old file."""
    try:
        check_writable(path)
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a terminal
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".conicoa-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
