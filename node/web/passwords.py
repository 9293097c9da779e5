"""Password hashes. Their text has no character that YAML, a shell or Compose would read as its own."""

import hashlib
import hmac
import secrets

_COST = (2**15, 8, 3)  # scrypt's N, r and p: 32 MiB of memory for each guess


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    return ".".join(["scrypt", *map(str, _COST), salt.hex(), _derive(password, salt, *_COST).hex()])


def is_password(password: str, hashed: str) -> bool:
    """Raises ValueError if `hashed` is no hash."""
    scheme, n, r, p, salt, key = hashed.split(".")
    if scheme != "scrypt":
        raise ValueError("not an scrypt hash")
    derived = _derive(password, bytes.fromhex(salt), int(n), int(r), int(p))
    return hmac.compare_digest(derived, bytes.fromhex(key))


def _derive(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    text = password.encode(errors="replace")
    return hashlib.scrypt(text, salt=salt, n=n, r=r, p=p, maxmem=2**28, dklen=32)
