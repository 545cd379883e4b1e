"""Calling the libraries that read files, and turning their failures into our errors."""

import importlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dppcore.errors import DPPError, InputError


def optional_module(
    name: str, job: str, way: str = "convert the file to GeoJSON in degrees"
) -> Any:
    """Import a module of an extra. `way` says how to do `job` without the extra `gis`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        if name.startswith("pyarrow"):
            extra, advice = "parquet", "`pip install pyarrow`"
        else:
            extra, advice = "gis", f"`pip install pyogrio pyproj rasterio`, or {way}"
        raise InputError(f"{job} needs the extra `{extra}`; install it with {advice}") from None


@contextmanager
def refusing_damage(problem: str, advice: str) -> Iterator[None]:
    """Turn any failure of a library into an `InputError`: none has one class for a damaged file."""
    try:
        yield
    except (DPPError, MemoryError):
        raise
    except Exception as error:
        cause = error.__cause__ if isinstance(error, OSError) else None  # rasterio wraps GDAL's
        raise InputError(f"{problem} ({cause or error}); {advice}") from None


@contextmanager
def errors_naming(source: str) -> Iterator[None]:
    """Put the file's name in the message of an error."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None


@contextmanager
def plainly_named(source: str) -> Iterator[Path]:
    """The file and its side files, under a name that GDAL's readers cannot take for an address."""
    path = Path(source).resolve()
    if str(path).isprintable() and not re.search("[!;?]", str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        stem = re.sub(r"[^\w .-]", "_", path.stem)
        for file in path.parent.iterdir():
            if (file == path or file.name.startswith(f"{path.stem}.")) and file.is_file():
                link = Path(folder, stem + file.name.removeprefix(path.stem))
                try:
                    link.symlink_to(file)
                except OSError:  # Windows grants links only to some users
                    shutil.copyfile(file, link)
        yield Path(folder, stem + path.suffix)
