"""PyPI authlib, unmodified, takes a user through login, refresh and revocation."""

from html.parser import HTMLParser
from urllib.parse import urljoin

import pytest
import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from authlib.oauth2.rfc8414 import AuthorizationServerMetadata

PASSWORD = "correct horse battery"
# Nothing connects to it: the test reads the redirect and stops there.
REDIRECT_URI = "https://app.example/callback"


class Forms(HTMLParser):
    """For each button's text: where its form posts, and the fields that a browser would send."""

    def __init__(self, html):
        super().__init__()
        self.buttons = {}
        self.button = None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        if tag == "form":
            self.action, self.fields = attrs.get("action", ""), []
        elif tag == "input" and "disabled" not in attrs and (attrs.get("type") == "hidden" or "checked" in attrs):
            self.fields.append((attrs["name"], attrs["value"]))
        elif tag == "button":
            self.button = [(attrs["name"], attrs["value"])] if "name" in attrs else []

    def handle_data(self, data):
        if self.button is not None and data.strip():
            self.buttons[data.strip()] = (self.action, self.fields + self.button)
            self.button = None


def visit(browser, server, response):
    while response.is_redirect and response.next.url.startswith(server.url):
        response = browser.get(response.next.url, allow_redirects=False)
    return response


def press(browser, server, page, button, untick=None, **typed):
    action, fields = Forms(page.text).buttons[button]
    fields = [field for field in fields if field != ("scope", untick)]
    sent = browser.post(urljoin(page.url, action), data=fields + list(typed.items()), allow_redirects=False)
    return visit(browser, server, sent)


@pytest.fixture(scope="module")
def metadata(server):
    server.create("/users", username="alice", password=PASSWORD)
    return requests.get(f"{server.url}/.well-known/oauth-authorization-server", timeout=30).json()


@pytest.fixture(scope="module")
def api(server):
    client = server.create("/clients", name="API", resource_server=True, grant_types=["client_credentials"])
    return OAuth2Session(client["client_id"], client["client_secret"])


def is_active(api, metadata, token):
    return api.introspect_token(metadata["introspection_endpoint"], token=token).json()["active"]


def test_the_metadata_is_valid(metadata, monkeypatch):
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    AuthorizationServerMetadata(metadata).validate()


@pytest.mark.parametrize(
    ("method", "fields", "untick", "granted"),
    [
        ("none", {"type": "public"}, None, "read write"),
        ("client_secret_basic", {"access_token_format": "opaque"}, None, "read write"),
        # authlib asks for the login's whole scope again at each refresh.
        ("client_secret_post", {}, "write", "read"),
    ],
)
def test_login_refresh_and_revocation(server, metadata, api, method, fields, untick, granted):
    client = server.create("/clients", name="App", scopes=["read", "write"], redirect_uris=[REDIRECT_URI], **fields)
    app = OAuth2Session(
        client["client_id"],
        client.get("client_secret"),
        token_endpoint_auth_method=method,
        revocation_endpoint_auth_method=method,
        scope="read write",
        redirect_uri=REDIRECT_URI,
        code_challenge_method="S256",
    )
    verifier = generate_token(48)
    url, state = app.create_authorization_url(metadata["authorization_endpoint"], code_verifier=verifier)

    browser = requests.Session()
    page = visit(browser, server, browser.get(url, allow_redirects=False))
    page = press(browser, server, page, "Sign in", username="alice", password=PASSWORD)
    callback = press(browser, server, page, "Allow", untick).headers["Location"]
    endpoint = metadata["token_endpoint"]
    first = dict(app.fetch_token(endpoint, authorization_response=callback, state=state, code_verifier=verifier))
    assert first["scope"] == granted

    second = dict(app.refresh_token(endpoint))
    assert second["refresh_token"] != first["refresh_token"]
    assert second["scope"] == granted
    assert is_active(api, metadata, second["access_token"])

    assert app.revoke_token(metadata["revocation_endpoint"], second["refresh_token"]).status_code == 200
    assert not is_active(api, metadata, second["access_token"])
    with pytest.raises(OAuthError, match="invalid_grant"):
        app.refresh_token(endpoint)


def test_client_credentials(metadata, api):
    token = api.fetch_token(metadata["token_endpoint"], grant_type="client_credentials")
    assert "refresh_token" not in token
    assert is_active(api, metadata, token["access_token"])
