"""Requests that Schemathesis makes from the OpenAPI document, valid and not, never get a 5xx."""

import os
import re
import subprocess
import sys
from pathlib import Path

# For a longer search, set both.
SEED = os.environ.get("TOKENWHEEL_TEST_SEED", "1")
EXAMPLES = os.environ.get("TOKENWHEEL_TEST_EXAMPLES")


def test_no_generated_request_gets_a_server_error(server_on_each_store, tmp_path):
    server = server_on_each_store
    grants = ["refresh_token", "urn:tokenwheel:grant-type:handoff"]
    server.create("/clients", client_id="known", name="Known", scopes=["known"], grant_types=grants)
    server.create("/users", id="known", username="known")
    server.admin("PUT", "/scopes/known")
    server.create("/sessions", client_id="known", subject="known", scope="known")

    options = {
        "--header": f"Authorization: Bearer {server.admin_token}",
        "--checks": "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance",
        "--phases": "coverage,fuzzing" if EXAMPLES else "fuzzing",
        "--max-examples": EXAMPLES or "4",
        "--seed": SEED,
        "--max-redirects": "0",
        "--generation-database": "none",
        "--suppress-health-check": "all",
        "--warnings": "off",
    }
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--no-shrink"]
    ran = subprocess.run(
        [*command, *(f"{name}={value}" for name, value in options.items())],
        env={"SCHEMATHESIS_HOOKS": "schemathesis_hooks", "PYTHONPATH": Path(__file__).parent, "SERVER_URL": server.url},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=1800 if EXAMPLES else 300,
        check=False,
    )
    print(ran.stdout, ran.stderr)
    assert ran.returncode == 0
    assert int(re.search(r"(\d+) generated", ran.stdout)[1]) > 150
