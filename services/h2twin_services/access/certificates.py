"""A plant's own certificate authority, and the servers' certificates."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from h2twin.errors import InputError
from h2twin.files import read_bytes, write_atomically
from h2twin_edge.address import as_ip
from h2twin_edge.credentials import CA, CERTIFICATE, KEY

CA_KEY = "ca.key"
AUTHORITY_LIFE, SERVER_LIFE = timedelta(days=30 * 365), timedelta(days=820)
RENEWAL = timedelta(days=365)
"""A server's certificate with less than this left is renewed."""
_CLOCK_ERROR = timedelta(days=1)
_PEM, _LARGEST_FILE_BYTES = serialization.Encoding.PEM, 2**16


class Authority:
    def __init__(self, key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> None:
        self._key, self._certificate = key, certificate
        self.pem = certificate.public_bytes(_PEM)

    @classmethod
    def create(cls, folder: Path) -> Self:
        key, name = _new_key(folder / CA_KEY), _name("h2twin plant authority")
        certificate = (_draft(name, name, key, AUTHORITY_LIFE, is_authority=True)).sign(
            key, hashes.SHA256()
        )
        write_atomically(folder / CA, certificate.public_bytes(_PEM))
        return cls(key, certificate)

    @classmethod
    def load(cls, folder: Path) -> Self:
        key, certificate = _key_in(folder / CA_KEY), _certificate_in(folder / CA)
        if not (key and certificate and key.public_key() == certificate.public_key()):
            raise InputError(
                f"{CA} or {CA_KEY} in {folder} is missing or damaged. "
                "Restore it, or begin afresh in another folder."
            )
        return cls(key, certificate)

    def certify(self, folder: Path, service: str, hosts: Iterable[str]) -> datetime:
        """Give the folder a certificate for these hosts, unless it has one. Returns its expiry."""
        names = x509.SubjectAlternativeName(
            [x509.IPAddress(ip) if (ip := as_ip(host)) else x509.DNSName(host) for host in hosts]
        )
        key = _key_in(folder / KEY) or _new_key(folder / KEY)
        certificate = _certificate_in(folder / CERTIFICATE)
        if certificate is None or not self._still_serves(certificate, key, names):
            signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
            certificate = (
                _draft(_name(f"h2twin {service}"), self._certificate.subject, key, SERVER_LIFE)
                .add_extension(names, critical=False)
                .add_extension(signer, critical=False)
                .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
                .sign(self._key, hashes.SHA256())
            )
            write_atomically(folder / CERTIFICATE, certificate.public_bytes(_PEM))
        return certificate.not_valid_after_utc

    def _still_serves(
        self,
        certificate: x509.Certificate,
        key: ec.EllipticCurvePrivateKey,
        names: x509.SubjectAlternativeName,
    ) -> bool:
        try:
            certificate.verify_directly_issued_by(self._certificate)
        except (InvalidSignature, TypeError, ValueError):
            return False
        return (
            certificate.public_key() == key.public_key()
            and names in [extension.value for extension in certificate.extensions]
            and certificate.not_valid_after_utc > datetime.now(UTC) + RENEWAL
        )


def _draft(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    life: timedelta,
    *,
    is_authority: bool = False,
) -> x509.CertificateBuilder:
    now, public = datetime.now(UTC), key.public_key()
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(public)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_ERROR)
        .not_valid_after(now + life)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
    )


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP256R1())
    layout = serialization.PrivateFormat.PKCS8
    write_atomically(path, key.private_bytes(_PEM, layout, serialization.NoEncryption()))
    return key


def _key_in(path: Path) -> ec.EllipticCurvePrivateKey | None:
    with suppress(TypeError, ValueError):
        key = serialization.load_pem_private_key(read_bytes(path, _LARGEST_FILE_BYTES), None)
        return key if isinstance(key, ec.EllipticCurvePrivateKey) else None
    return None


def _certificate_in(path: Path) -> x509.Certificate | None:
    with suppress(ValueError):
        return x509.load_pem_x509_certificate(read_bytes(path, _LARGEST_FILE_BYTES))
    return None
