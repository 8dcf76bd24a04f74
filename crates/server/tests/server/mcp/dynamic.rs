//! RFC 7591, and what a client that used it can never have.

use serde_json::{Value, json};
use tokenwheel_core::encoding::from_base64url;
use tokenwheel_core::keys::SigningAlgorithm;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::mcp::site::{CALLBACK, RESOURCE, Site, key_set};

const LOOPBACK: &str = "http://127.0.0.1:1/callback";

on_both_stores!(a_client_registers_and_stays_under_the_operators_control);

async fn a_client_registers_and_stays_under_the_operators_control(backend: Backend) {
    let mut site = Site::start(backend, |_| {}).await;
    assert_eq!(site.advertised("registration_endpoint").await, format!("{}/oauth/register", site.server.url));
    assert_eq!(site.advertised("client_id_metadata_document_supported").await, Value::Null);
    let registered = site.register(json!({"scope": "read other", "client_name": "<b>Bank</b>"})).await;
    assert_eq!((registered.status, registered.header("cache-control")), (201, "no-store"));
    assert_eq!((registered.text("scope"), &registered.json["client_secret"]), ("read write pay", &Value::Null));
    let id = registered.text("client_id");

    let consent = site.authorize(id, &[]).await;
    consent.assert_shows(200, "This app chose its own name");
    consent.assert_shows(200, "<strong>app.example</strong>");
    assert!(!consent.body.contains("<b>Bank"));
    assert_eq!(consent.form().values("scope"), ["read"]);
    let tokens = site.log_in(id, "read write pay").await;
    assert!(site.authorize(id, &[]).await.has_button("Allow"), "consent is never remembered");

    site.server.admin("PUT", "/scopes/pay", json!({"privileged": true})).await.ok();
    let tokens = site.refresh(id, &tokens).await.ok();
    assert_eq!(tokens.text("scope"), "read write");
    assert_eq!(site.log_in(id, "read pay").await.text("scope"), "read");
    assert_eq!(site.register(json!({"scope": "pay"})).await.ok().text("scope"), "read write");

    site.restart(|settings| {
        settings.registration.scopes = ScopeSet::parse("write pay new").unwrap();
        settings.registration.resources.push("https://other.example".to_owned());
    })
    .await;
    let tokens = site.refresh(id, &tokens).await.ok();
    assert_eq!(tokens.text("scope"), "write");
    let seen = site.admin("GET", id, Value::Null).await.json;
    assert_eq!((&seen["registration"], &seen["scopes"]), (&json!("dynamic"), &json!(["write", "new"])));
    assert_eq!(seen["audiences"], json!([RESOURCE, "https://other.example"]));

    for change in [json!({"allow_privileged": true}), json!({"consent": "skip"}), json!({"registration": "operator"})] {
        site.admin("PATCH", id, change).await.assert_problem(400, "only disabled and rotation can be changed");
    }
    let posing = json!({"name": "App", "registration": "document"});
    site.server.admin("POST", "/clients", posing).await.assert_problem(400, "registration cannot be set");
    site.admin("PATCH", id, json!({"disabled": true})).await.ok();
    site.authorize(id, &[]).await.assert_shows(400, "disabled");
    assert_ne!(site.refresh(id, &tokens).await.status, 200);
    site.admin("PATCH", id, json!({"disabled": false})).await.ok();

    site.restart(|settings| settings.registration = Default::default()).await;
    assert_eq!(site.advertised("registration_endpoint").await, Value::Null);
    site.register(json!({})).await.assert_error(404, "invalid_request", "cannot register here");
    let tokens = site.refresh(id, &tokens).await.ok();
    site.admin("DELETE", id, Value::Null).await.ok();
    site.refresh(id, &tokens).await.assert_error(401, "invalid_client", "no client");
}

#[tokio::test]
async fn a_client_chooses_only_standard_metadata() {
    let site = Site::start(Backend::Sqlite, |_| {}).await;
    let settings_of = async |id: &str| {
        let mut seen = site.admin("GET", id, Value::Null).await.ok().json;
        seen["client_id"].take();
        seen
    };
    let modest = site.register(json!({"token_endpoint_auth_method": null})).await.ok();
    let greedy = json!({
        "token_endpoint_auth_method": "client_secret_post", "client_id": "mine", "client_secret": "chosen",
        "grant_types": ["authorization_code", "refresh_token", "client_credentials", "implicit",
            "urn:ietf:params:oauth:grant-type:token-exchange", "urn:tokenwheel:grant-type:handoff"],
        "profile": "omc", "registration": "operator", "resource_server": true, "allow_privileged": true,
        "consent": "skip", "rotation": "never", "credentials_in_url": true, "access_token_ttl": 99999,
        "scopes": ["admin"], "audiences": ["https://bank.example"], "login_url": "https://app.example/login",
    });
    let greedy = site.register(greedy).await.ok();
    assert_eq!(settings_of(greedy.text("client_id")).await, settings_of(modest.text("client_id")).await);
    assert_eq!(greedy.json["grant_types"], json!(["authorization_code", "refresh_token"]));
    assert_eq!(modest.text("token_endpoint_auth_method"), "client_secret_basic");
    assert_eq!(greedy.json["client_secret_expires_at"], 0);
    for (secret, status, error) in
        [(greedy.text("client_secret"), 400, "unauthorized_client"), ("chosen", 401, "invalid_client")]
    {
        let params = [("grant_type", "client_credentials"), ("client_secret", secret)];
        site.token(greedy.text("client_id"), &params).await.assert_error(status, error, "");
    }

    let device = "urn:ietf:params:oauth:grant-type:device_code";
    let strict = json!({
        "token_endpoint_auth_method": "private_key_jwt", "jwks": key_set(), "grant_types": [device],
        "redirect_uris": null, "post_logout_redirect_uris": [CALLBACK, LOOPBACK], "id_token_signed_response_alg": "ES256",
        "dpop_bound_access_tokens": true, "require_pushed_authorization_requests": true,
    });
    let strict = site.register(strict).await.ok();
    assert_eq!((&strict.json["client_secret"], &strict.json["response_types"]), (&Value::Null, &json!([])));
    let seen = settings_of(strict.text("client_id")).await;
    let expected = json!({
        "type": "confidential", "jwks": key_set(), "grant_types": [device], "post_logout_redirect_uris": [LOOPBACK],
        "id_token_alg": "ES256", "require_dpop": true, "require_pushed_requests": true,
    });
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&seen[name], value, "{name}"));

    for uris in
        [json!([]), json!(["http://app.example/cb"]), json!(["javascript:alert(1)"]), json!(["https://a.example/#x"])]
    {
        site.register(json!({"redirect_uris": uris})).await.assert_error(400, "invalid_redirect_uri", "");
    }
    let mut private = key_set();
    private["keys"][0]["d"] = json!("AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE");
    for (changes, cause) in [
        (json!({"grant_types": ["client_credentials", "refresh_token"]}), "grant_types"),
        (json!({"response_types": ["token"]}), "response_types"),
        (json!({"token_endpoint_auth_method": "tls_client_auth"}), "token_endpoint_auth_method"),
        (json!({"token_endpoint_auth_method": "private_key_jwt"}), "needs jwks"),
        (json!({"token_endpoint_auth_method": "private_key_jwt", "jwks": private}), "private"),
        (json!({"jwks": key_set(), "jwks_uri": CALLBACK}), "both"),
        (json!({"id_token_signed_response_alg": "none"}), "id_token_signed_response_alg"),
        (json!({"client_name": 7}), "client_name"),
        (json!({"client_name": "a\nb"}), "control characters"),
        (json!({"scope": "a\"b"}), "scope"),
        (json!({"software_id": "x".repeat(17_000)}), "16 KiB"),
    ] {
        site.register(changes).await.assert_error(400, "invalid_client_metadata", cause);
    }
    let not_json = site.server.http.post(format!("{}/oauth/register", site.server.url)).body("[]");
    Reply::to(not_json).await.assert_error(400, "invalid_client_metadata", "JSON object");
}

#[tokio::test]
async fn no_error_sends_the_browser_to_a_strangers_site() {
    let site = Site::start(Backend::Sqlite, |_| {}).await;
    let scheme = "browser-https://app.example/callback";
    let registered = site.register(json!({"redirect_uris": [CALLBACK, scheme, LOOPBACK]})).await.ok();
    let id = registered.text("client_id");
    for (uri, shown) in [(CALLBACK, "app.example"), (scheme, "browser-https://app.example")] {
        for (fault, error) in [
            (("prompt", "none"), "_required"),
            (("scope", "profile"), "invalid_scope"),
            (("resource", "https://bank.example"), "invalid_target"),
        ] {
            site.authorize(id, &[("redirect_uri", uri), fault]).await.assert_shows(400, error);
        }
        let consent = site.authorize(id, &[("redirect_uri", uri)]).await;
        consent.assert_shows(200, shown);
        consent.press("Deny").await.assert_shows(200, "Nothing was shared");
    }
    // A program on the user's own machine is waiting for the answer.
    let consent = site.authorize(id, &[("redirect_uri", LOOPBACK)]).await;
    consent.assert_shows(200, "an app on this device (127.0.0.1)");
    assert_eq!(consent.press("Deny").await.param("error").as_deref(), Some("access_denied"));
}

#[tokio::test]
async fn a_scope_of_the_clients_own_making_is_dropped_and_the_operator_picks_the_algorithm() {
    let mut site = Site::start(Backend::Sqlite, |_| {}).await;
    let id = site.new_client().await;
    let tokens = site.log_in(&id, "read claudeai").await;
    assert_eq!(tokens.text("scope"), "read");
    site.restart(|settings| settings.registration.access_token_alg = SigningAlgorithm::Rs256).await;
    let again =
        [("grant_type", "refresh_token"), ("refresh_token", tokens.refresh_token()), ("scope", "read claudeai")];
    let refreshed = site.token(&id, &again).await.ok();
    let header: Value =
        serde_json::from_slice(&from_base64url(refreshed.access_token().split('.').next().unwrap()).unwrap()).unwrap();
    let first_key = site.server.get("/oauth/jwks").await.json["keys"][0].take();
    assert_eq!(json!([header["alg"], header["kid"]]), json!(["RS256", first_key["kid"]]));
}
