"""A certificate for one run, which the driver, its scheduler and its workers share."""

import contextlib
import datetime
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed

from ruindist.errors import missing_extra

# Valid from long ago, so that a host whose clock is behind accepts it.
_VALID_FROM = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_LIFETIME = datetime.timedelta(days=365)


def _certificate_and_key() -> tuple[str, str]:
    try:
        from cryptography import x509
        from cryptography.hazmat.primitives import hashes, serialization
        from cryptography.hazmat.primitives.asymmetric import rsa
    except ImportError:
        raise missing_extra("cluster", "making TLS certificates") from None
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name.from_rfc4514_string("CN=ruindist")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=_VALID_FROM.replace(tzinfo=None),
        not_valid_after=(datetime.datetime.now(datetime.UTC) + _LIFETIME).replace(tzinfo=None),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem).decode(), secret.decode()


def _security(certificate: str, key: str) -> Any:
    settings: dict[str, Any] = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        settings |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return distributed.Security(require_encryption=True, **settings)


def security_in_memory() -> Any:
    return _security(*_certificate_and_key())


@contextlib.contextmanager
def security_in_files(parent: str) -> Iterator[Any]:
    """Keep the certificate and its key in a private folder in `parent`, which is then removed."""
    with tempfile.TemporaryDirectory(prefix=".ruindist-tls-", dir=parent) as folder:
        files = [Path(os.path.abspath(folder), name) for name in ("tls.crt", "tls.key")]
        for file, text in zip(files, _certificate_and_key(), strict=True):
            file.touch(0o600)
            file.write_text(text)
        yield _security(*map(str, files))
