"""A real SMTP server that prints a line of JSON for each connection and each message.

Arguments: the port; plain, starttls or implicit; the certificate; its key.
With TLS it wants a login. A recipient's name can make it misbehave.
"""

import asyncio
import json
import logging
import ssl
import sys
import warnings

from aiosmtpd.smtp import SMTP, AuthResult

port, mode, certificate, key = sys.argv[1:]
LOGIN = (b"postmistress", b"sw@rd/fish")
logging.disable()
warnings.simplefilter("ignore")
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain(certificate, key)


def record(**event):
    print(json.dumps(event), flush=True)


def authenticate(server, session, envelope, mechanism, login):
    if tuple(login) == LOGIN:
        return AuthResult(success=True)
    return AuthResult(success=False, handled=False, message=f"535 5.7.8 not {tuple(login)}")


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("slow@"):
            await asyncio.sleep(120)
        if address.startswith("full@"):
            return "552 5.2.2 it holds 4711 messages"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        record(
            sender=envelope.mail_from,
            options=envelope.mail_options,
            to=envelope.rcpt_tos,
            text=envelope.original_content.decode(),
            tls=server.transport.get_extra_info("ssl_object") is not None,
            login=bool(session.authenticated),
            hello=session.host_name,
        )
        return "250 queued as 4711"


def accept():
    record(connection=True)
    return SMTP(
        Handler(),
        hostname="relay",
        enable_SMTPUTF8=True,
        tls_context=tls if mode == "starttls" else None,
        require_starttls=mode == "starttls",
        authenticator=authenticate,
        auth_required=mode != "plain",
        auth_require_tls=mode == "starttls",
    )


async def serve():
    implicit = tls if mode == "implicit" else None
    server = await asyncio.get_running_loop().create_server(accept, "127.0.0.1", port, ssl=implicit)
    await server.serve_forever()


asyncio.run(serve())
