"""Requests to a map that the test itself serves."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit


def request(address, path, method="GET", **headers):
    """Return the response, with its content as `body`. Redirects are not followed."""
    with closing(HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        names = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, headers=names)
        response = connection.getresponse()
        response.body = response.read()
    return response


def ask(address, question, status=200, **parameters):
    response = request(address, f"/api/{question}?{urlencode(parameters)}")
    assert response.status == status, response.body
    return json.loads(response.body)
