"""Opening an OPC UA session with a user name, a certificate, or both."""

from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from heavyspot_edge.devices.transports.login import Login

# The strongest first. The two older policies rest on SHA-1, and the standard has withdrawn them.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = (ua.MessageSecurityMode.SignAndEncrypt, ua.MessageSecurityMode.Sign)
_SESSION_MS = 60_000  # a PLC has few sessions, and keeps a lost one for this long
_REFUSED_IDENTITY = (ua.StatusCodes.BadIdentityTokenRejected, ua.StatusCodes.BadUserAccessDenied)


async def connect(client: Client, login: Login) -> None:
    """Connect, or raise ValueError with what the login lacks."""
    client.name = client.description = "heavyspot"
    client.session_timeout = _SESSION_MS
    endpoints = await client.connect_and_get_server_endpoints()
    if login.user:
        client.set_user(login.user)
        client.set_password(login.password or "")
    if not (login.certificate and login.key):
        _check_open(endpoints, login)
        await client.connect()
        return
    certificate, key = _file(login.certificate), _file(login.key)
    endpoint = await _secure(client, endpoints, certificate, key, login.trusted)
    tokens = {token.TokenType for token in endpoint.UserIdentityTokens}
    if not login.user and ua.UserTokenType.Certificate in tokens:
        client.user_certificate = await _certificate(certificate)
        client.user_private_key = await uacrypto.load_private_key(
            key.path_or_content, extension=key.extension
        )
        try:
            await client.connect()
            return
        except ua.UaStatusCodeError as error:
            # Many servers know the application by its certificate, and no user by it.
            if error.code not in _REFUSED_IDENTITY or ua.UserTokenType.Anonymous not in tokens:
                raise
        client.user_certificate = client.user_private_key = None
    await client.connect()


def _check_open(endpoints: list[Any], login: Login) -> None:
    if login.trusted:
        raise ValueError("the server can only be checked if the login has a certificate and key")
    if all(one.SecurityMode != ua.MessageSecurityMode.None_ for one in endpoints):
        raise ValueError("it takes only secure connections; give the login a certificate and key")


async def _secure(
    client: Client,
    endpoints: list[Any],
    certificate: uacrypto.CertProperties,
    key: uacrypto.CertProperties,
    trusted: Path | None,
) -> Any:
    offered = {(one.SecurityMode, one.SecurityPolicyUri): one for one in endpoints}
    choices = [(m, p) for m in _MODES for p in _POLICIES if (m, p.URI) in offered]
    if not choices:
        raise ValueError("it offers no secure connection; take the certificate out of the login")
    mode, policy = choices[0]
    endpoint = offered[mode, policy.URI]
    presented = uacrypto.x509_from_der(endpoint.ServerCertificate)
    if trusted and presented != await _certificate(_file(trusted)):
        raise ValueError(f"its certificate is not the one in {trusted}")
    client.application_uri = _application_uri(await _certificate(certificate))
    server = uacrypto.CertProperties(uacrypto.der_from_x509(presented), "der")
    try:
        await client.set_security(policy, certificate, key, server_certificate=server, mode=mode)
    except TypeError:
        raise ValueError("the login's key must have no passphrase") from None
    return endpoint


def _file(path: Path) -> uacrypto.CertProperties:
    content = path.read_bytes()
    return uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der")


async def _certificate(file: uacrypto.CertProperties) -> x509.Certificate:
    loaded: x509.Certificate = await uacrypto.load_certificate(file.path_or_content, file.extension)
    return loaded


def _application_uri(certificate: x509.Certificate) -> str:
    """A server refuses a client that calls itself other than its certificate does."""
    for extension in certificate.extensions:
        if isinstance(names := extension.value, x509.SubjectAlternativeName):
            for uri in names.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise ValueError("the login's certificate needs a URI as its subjectAltName")
