"""Keep a finished fit when the place that was meant for it fails."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from bayescr.errors import DataError
from bayescr.io.output import write_file


@contextmanager
def rescuing(content: bytes, name: str) -> Iterator[None]:
    """If writing fails, put the content in the first other place that takes it, and say where."""
    try:
        yield
    except (OSError, DataError) as error:
        cache = os.environ.get("BAYESCR_CACHE") or platformdirs.user_cache_dir("bayescr")
        for folder in (tempfile.gettempdir(), cache):
            try:
                kept = write_file(Path(folder, f"{secrets.token_hex(4)}-{name}"), content, False)
            except (OSError, DataError):
                continue
            raise OSError(f"{error} The fit is kept in {kept}: move it from there.") from None
        raise OSError(f"{error} No other folder could take the fit, so it was not kept.") from None
