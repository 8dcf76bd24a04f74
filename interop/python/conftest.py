"""Starts the real binary on a new database."""

import base64
import os
import re
import secrets
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests

DEFAULT_BINARY = Path(__file__).parents[2] / "target/debug/tokenwheel"


class Server:
    def __init__(self, url, admin_token):
        self.url = url
        self.admin_token = admin_token

    def admin(self, method, path, **fields):
        headers = {"Authorization": f"Bearer {self.admin_token}"}
        response = requests.request(method, f"{self.url}/admin/v1{path}", json=fields, headers=headers, timeout=30)
        assert response.ok, response.text
        return response.json()

    def create(self, path, **fields):
        return self.admin("POST", path, **fields)


@contextmanager
def serving(folder, **variables):
    binary = os.environ.get("TOKENWHEEL_TEST_BINARY", DEFAULT_BINARY)
    command = [binary, "serve", "--listen", "127.0.0.1:0", "--data-dir", folder]
    admin_token = secrets.token_urlsafe()
    variables["TOKENWHEEL_ADMIN_TOKEN"] = admin_token
    variables["TOKENWHEEL_MASTER_KEY"] = base64.b64encode(secrets.token_bytes(32)).decode()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        try:
            url = next(found[1] for line in process.stdout if (found := re.search(r"listening on (\S+)", line)))
            yield Server(url, admin_token)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data")) as started:
        yield started


@pytest.fixture(params=["sqlite", "postgres"])
def server_on_each_store(request, tmp_path):
    variables = {}
    if request.param == "postgres":
        url, schema = os.environ["TOKENWHEEL_TEST_POSTGRES"], f"test_{secrets.token_hex(16)}"
        subprocess.run(["psql", "--no-psqlrc", "--quiet", "--command", f"CREATE SCHEMA {schema}", url], check=True)
        variables["TOKENWHEEL_DATABASE"] = f"{url}?options=-csearch_path%3D{schema}"
    with serving(tmp_path / "data", **variables) as started:
        yield started
