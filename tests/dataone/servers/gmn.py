"""Runs GMN over TLS on loopback, in its own environment: gmn.py DIRECTORY PORT CA CERT TRUSTED.

DIRECTORY holds PostgreSQL's socket. This file stands in for GMN's settings and for Apache.
"""

import io
import ssl
import sys
from wsgiref.simple_server import WSGIRequestHandler, make_server

import django.conf
import django.core.management
from d1_gmn.app import settings_default

directory, port, ca, certificate, trusted = sys.argv[1:]
url = f"https://127.0.0.1:{port}"
settings = {name: value for name, value in vars(settings_default).items() if name.isupper()}
settings["DATABASES"]["default"] |= {"NAME": "postgres", "USER": "gmn", "HOST": directory}
settings |= {
    "STAND_ALONE": True,
    # Its defaults for these name public servers.
    **dict.fromkeys(["DATAONE_ROOT", "DATAONE_SEARCH", "NODE_LOGO_ROOT", "NODE_BASEURL"], url),
    "NODE_IDENTIFIER": "urn:node:GMN",
    "NODE_SUBJECT": "CN=urn:node:GMN,DC=dataone,DC=org",
    "CLIENT_CERT_PATH": certificate,
    "CLIENT_CERT_PRIVATE_KEY_PATH": certificate,
    "DATAONE_TRUSTED_SUBJECTS": {trusted},
    "OBJECT_STORE_PATH": f"{directory}/objects",
    "OBJECT_FORMAT_CACHE_PATH": f"{directory}/formats.json",
    "SCIMETA_VALIDATION_ENABLED": False,
    "LOGGING": {},
}
django.conf.settings.configure(**settings)


class Handler(WSGIRequestHandler):
    def get_environ(self):
        shown = self.connection.getpeercert(binary_form=True)
        pem = ssl.DER_cert_to_PEM_cert(shown) if shown else ""
        return super().get_environ() | {"SSL_CLIENT_CERT": pem, "HTTPS": "on"}


def main():
    from d1_gmn.wsgi import application

    def buffered(environ, start_response):
        """GMN reads a body to its end, which a socket does not have."""
        body = environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"] or 0))
        return application(environ | {"wsgi.input": io.BytesIO(body)}, start_response)

    django.core.management.call_command("migrate", run_syncdb=True, verbosity=0)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ca)
    context.load_cert_chain(certificate)
    context.verify_mode = ssl.CERT_OPTIONAL
    server = make_server("127.0.0.1", int(port), buffered, handler_class=Handler)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    server.serve_forever()


main()
