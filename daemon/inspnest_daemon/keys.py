"""CURVE keys, in ZeroMQ's certificate files."""

import os
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import zmq.auth
from zmq.utils import z85

from inspnest.errors import InputError


class Key(NamedTuple):
    public: bytes
    secret: bytes | None


def generate(stem: Path) -> list[Path]:
    """Write `stem`.key and `stem`.key_secret, for their owner alone. Never replace a key."""
    paths = [Path(f"{stem}{suffix}") for suffix in (".key", ".key_secret")]
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"{taken[0]} exists; delete it, or choose another name")
    try:
        paths[0].parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=paths[0].parent) as private:
            for made, path in zip(zmq.auth.create_certificates(private, "new"), paths, strict=True):
                Path(made).chmod(0o600)
                Path(made).rename(path)
    except OSError as error:
        raise InputError(f"cannot write {paths[0]}: {error.strerror}") from None
    return paths


def read_key(path: Path, setting: str, *, needs_secret: bool = False) -> Key:
    try:
        path.open("rb").close()
        key = Key(*zmq.auth.load_certificate(path))
        if any(len(part) != 40 or len(z85.decode(part)) != 32 for part in key if part is not None):
            raise ValueError
    except OSError as error:
        raise InputError(f"bus.{setting}: cannot read {path}: {error.strerror}") from None
    except (ValueError, LookupError, struct.error):
        raise InputError(f"bus.{setting}: {path} holds no key; make one with inspnest keygen") from None
    if needs_secret and key.secret is None:
        raise InputError(f"bus.{setting}: {path} is a public key; give the file that ends in .key_secret")
    return key


def read_allowed(entries: Iterable[Path]) -> set[bytes]:
    """Return the public keys in these files, and in the *.key files of these folders."""
    paths = (
        path for entry in entries for path in (sorted(entry.glob("*.key")) if entry.is_dir() else [entry])
    )
    if not (keys := {read_key(path, "allowed_keys").public for path in paths}):
        raise InputError("bus.allowed_keys holds no key, so no client could connect")
    return keys
