"""A certificate authority and a signer of tokens, made afresh for each test run."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import jwt
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

PEM = serialization.Encoding.PEM


class Authority:
    days = 90

    def __init__(self, directory):
        self.directory, self.name = directory, x509.Name.from_rfc4514_string("CN=Test CA")
        self.key = rsa.generate_private_key(65537, 2048)
        self.pem = directory / "ca.pem"
        self.pem.write_bytes(self._signed(self.name, self.key, x509.BasicConstraints(True, None)))

    def issue(self, file, subject):
        """Return a file with a certificate, good for a client or for loopback, and its key."""
        key, path = rsa.generate_private_key(65537, 2048), self.directory / file
        host = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
        certificate = self._signed(x509.Name.from_rfc4514_string(subject), key, host)
        plain = serialization.NoEncryption()
        path.write_bytes(
            certificate + key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, plain)
        )
        return path

    def token(self, subject, **claims):
        claims = {"sub": subject, "exp": datetime.now(UTC) + timedelta(days=9), **claims}
        return jwt.encode({k: v for k, v in claims.items() if v is not None}, self.key, "RS256")

    def _signed(self, subject, key, extension):
        now, day = datetime.now(UTC), timedelta(days=1)
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        builder = (
            x509.CertificateBuilder(
                self.name,
                subject,
                key.public_key(),
                x509.random_serial_number(),
                now - day * 9,
                now + day * self.days,
            )
            .add_extension(extension, critical=subject == self.name)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(issuer, critical=False)
        )
        if subject == self.name:
            signs = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
            builder = builder.add_extension(signs, critical=True)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(PEM)
