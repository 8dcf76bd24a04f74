"""Starts the real binary on a new SQLite database."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import requests

DEFAULT_BINARY = Path(__file__).parents[2] / "target/debug/tokenwheel"


class Server:
    def __init__(self, url, admin_token):
        self.url = url
        self.admin_token = admin_token

    def create(self, path, **fields):
        headers = {"Authorization": f"Bearer {self.admin_token}"}
        response = requests.post(f"{self.url}/admin/v1{path}", json=fields, headers=headers, timeout=30)
        assert response.ok, response.text
        return response.json()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    binary = os.environ.get("TOKENWHEEL_TEST_BINARY", DEFAULT_BINARY)
    command = [binary, "serve", "--listen", "127.0.0.1:0", "--data-dir", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env={}) as process:
        try:
            url = next(found[1] for line in process.stdout if (found := re.search(r"listening on (\S+)", line)))
            yield Server(url, (folder / "admin.token").read_text().strip())
        finally:
            process.terminate()
