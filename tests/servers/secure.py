"""A broker as a careful administrator would run it: TLS, SASL and access control lists."""

import trustme
from cryptography.hazmat.primitives import serialization as form

from stream_app.bus.topics import RIGHTS
from stream_app.demo.processes import LOOPBACK
from tests.servers.kafka import KafkaServer

PASSWORD = "kafka-s3cret"
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


def secure_kafka(folder):
    """The user `fleet` and the plain-text listener may do anything; `fleetband-*` nothing yet.

    OAUTHBEARER takes unsigned tokens, and hangs up when one runs out.
    """
    _write_certificates(folder)
    module = "org.apache.kafka.common.security"
    names = ("fleet", *(f"fleetband-{user}" for user in RIGHTS))
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in names)
    subject = "unsecuredLoginStringClaim_sub=x"
    logins = {
        **dict.fromkeys(MECHANISMS, "scram.ScramLoginModule required"),
        "PLAIN": f"plain.PlainLoginModule required {users}",
        "OAUTHBEARER": f"oauthbearer.OAuthBearerLoginModule required {subject}",
    }
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": ",".join(logins),
        "connections.max.reauth.ms": 3_600_000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:fleet",
        "group.min.session.timeout.ms": 2000,
    }
    for listener in ("sasl_ssl", "sasl_plaintext"):
        for mechanism, login in logins.items():
            name = f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"
            properties[name] = f"{module}.{login};"
    scram = [f"--add-scram={m}=[name=fleet,password={PASSWORD}]" for m in MECHANISMS[1:]]
    listeners = ("SSL", "SASL_SSL", "SASL_PLAINTEXT")
    return KafkaServer(
        folder / "kafka", properties=properties, listeners=listeners, format_arguments=scram
    )


def _write_certificates(folder):
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name in ("server", "client"):
        leaf = authority.issue_cert(LOOPBACK, key_type=trustme.KeyType.RSA)
        key = form.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, form.NoEncryption())
        (folder / f"{name}.pem").write_bytes(pkcs8 + leaf.cert_chain_pems[0].bytes())
