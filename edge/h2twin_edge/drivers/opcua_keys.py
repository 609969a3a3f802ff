"""The certificates, keys and login of an OPC UA connection. No message shows their content."""

import os
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from h2twin.errors import InputError
from h2twin.schema.device import KEY_PASSWORD, PASSWORD, USER

DER = serialization.Encoding.DER


def login() -> tuple[str, str]:
    if missing := [name for name in (USER, PASSWORD) if not os.environ.get(name)]:
        raise InputError(f"The device needs a login. Set {' and '.join(missing)}.")
    return os.environ[USER], os.environ[PASSWORD]


def read_certificate(path: str) -> x509.Certificate:
    content = _content(path)
    load = x509.load_pem_x509_certificate if _is_pem(content) else x509.load_der_x509_certificate
    try:
        return load(content)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} is not a certificate. Export it as DER or PEM.") from None


def read_key(path: str, certificate: x509.Certificate) -> bytes:
    """The key of that certificate, as DER without a passphrase."""
    content = _content(path)
    load = (
        serialization.load_pem_private_key
        if _is_pem(content)
        else serialization.load_der_private_key
    )
    try:
        try:
            key = load(content, None)
        except TypeError:  # it has a passphrase
            key = load(content, os.environb.get(KEY_PASSWORD.encode()))
    except (TypeError, ValueError, UnsupportedAlgorithm):
        raise InputError(
            f"{path} is not a private key as DER or PEM, or {KEY_PASSWORD} is not its passphrase."
        ) from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"{path} is not the RSA key of its certificate. Give the matching pair.")
    return key.private_bytes(DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def application_uri(certificate: x509.Certificate, path: str) -> str:
    """A peer refuses an application that calls itself otherwise than its certificate does."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise InputError(f"{path} names no application. Make it with subjectAltName=URI:urn:NAME.")


def _is_pem(content: bytes) -> bool:
    return b"-----BEGIN" in content


def _content(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(2**20)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
