//! What programs do.

use serde_json::json;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;

use super::run::{App, Run};

const AS_ITSELF: [(&str, &str); 1] = [("grant_type", "client_credentials")];
const HANDOFF: &str = "urn:tokenwheel:grant-type:handoff";

/// The server itself refuses the deliveries, so later flows leave their events in the queue.
pub async fn webhooks(run: &mut Run) {
    let url = format!("{}/nowhere", run.url);
    assert!(run.admin("POST", "/webhooks", json!({"url": url})).await.text("secret").starts_with("whsec_"));
}

pub async fn refresh_reuse_and_revocation(run: &mut Run) {
    for format in ["jwt", "opaque"] {
        let app = run.client(format, json!({"access_token_format": format})).await;
        let session = json!({"client_id": app.id, "subject": "ann", "scope": "read"});
        let first = run.admin("POST", "/sessions", session.clone()).await.ok();
        let key = run.note("an-attempt-key-0123456789");
        let refresh = [("grant_type", "refresh_token"), ("refresh_token", first.refresh_token())];
        for _ in 0..2 {
            let request = run.form(&app, "token", &refresh).header("Refresh-Attempt-Key", &key);
            let second = run.send(request).await.ok();
            assert_eq!(run.post(&app, "introspect", &[("token", second.access_token())]).await.json["active"], true);
        }
        run.send(run.http.get(format!("{}/oauth/check", run.url)).bearer_auth(first.access_token())).await.ok();
        run.refresh(&app, first.refresh_token()).await.assert_error(400, "invalid_grant", "reused");
        run.admin("POST", "/session-lookups", json!({"token": first.refresh_token()})).await.ok();

        let other = run.admin("POST", "/sessions", session).await.ok();
        for token in [other.access_token(), other.refresh_token()] {
            run.post(&app, "revoke", &[("token", token)]).await.ok();
        }
    }
}

pub async fn credentials_of_programs(run: &mut Run) {
    let mut app = run.client("job", json!({"grant_types": ["client_credentials"], "require_app_key": true})).await;
    let key = run.admin("POST", "/clients/job/app-keys", json!({"environment": "production"})).await.ok();
    let rotated = run.admin("POST", "/clients/job/secret", json!({"overlap_seconds": 60})).await.ok();
    app.secret = rotated.text("client_secret").to_owned();
    for (key, status) in [(key.text("key").to_owned(), 200), (run.note("tw_ak_a-wrong-app-key"), 403)] {
        let request = run.form(&app, "token", &AS_ITSELF).header("X-App-Key", key);
        assert_eq!(run.send(request).await.status, status);
    }
    run.admin("PATCH", "/clients/job", json!({"client_secret": "a secret that was chosen"})).await.ok();

    let (issuer, secret) = (format!("{}/nowhere", run.url), "our secret at another provider");
    let provider = json!({"id": "up", "name": "Up", "issuer": issuer, "client_id": "us", "client_secret": secret, "disabled": true});
    run.admin("POST", "/providers", provider).await.ok();

    let named = run.admin("POST", "/admin-tokens", json!({"name": "monitor", "rights": ["metrics:read"]})).await.ok();
    run.send(run.http.get(format!("{}/metrics", run.url)).bearer_auth(named.text("token"))).await.ok();
}

pub async fn hand_off(run: &mut Run) {
    let app = run.client("widget", json!({"grant_types": [HANDOFF, "refresh_token"]})).await;
    let made = run.admin("POST", "/handoff-grants", json!({"client_id": app.id, "subject": "ann"})).await.ok();
    for (username, status) in [("wrong", 400), ("ann", 200), ("ann", 400)] {
        let params = [("grant_type", HANDOFF), ("username", username), ("grant", made.text("grant"))];
        assert_eq!(run.post(&app, "token", &params).await.status, status);
    }
}

pub async fn import(run: &mut Run) {
    let app = App { id: "moved", secret: run.note("the old server's client secret") };
    let (plain, hashed) = (run.note("an-old-refresh-token-in-plain"), run.note("an-old-token-given-as-a-hash"));
    // The database must not allow even offline guessing, so no unkeyed hash may be in it.
    let digest = Digest::sha256(hashed.as_bytes()).0;
    run.note(tokenwheel_core::encoding::base64(digest));
    let header = "client_id,subject,scope,refresh_token,refresh_token_sha256";
    for (kind, file) in [
        ("clients", format!("client_id,client_secret\nmoved,{}", app.secret)),
        ("tokens", format!("{header}\nmoved,ann,,{plain},\nmoved,ann,,,{}", hex(&digest))),
    ] {
        run.shell.write("file", file);
        run.shell.admin(&format!("import {kind} file"));
    }
    for token in [plain, hashed] {
        run.refresh(&app, &token).await.ok();
    }
}

pub async fn failing_requests(run: &mut Run) {
    let guesser = App { id: "jwt", secret: run.note("a wrong guess at a secret") };
    assert_eq!(run.refresh(&guesser, "tw_rt_a-token-that-was-never-issued").await.status, 401);
    let secret = run.note("a-secret-in-the-wrong-place");
    let url = |path: &str| format!("{}{path}", run.url);
    let requests = [
        run.http.get(url(&format!("/{secret}?token={secret}"))),
        run.http.post(url(&format!("/oauth/token?client_secret={secret}"))),
        run.http.post(url("/oauth/token")).body(format!(r#"{{"refresh_token": "{secret}"#)),
        run.http.post(url("/oauth/token")).basic_auth(&secret, Some("the two are swapped")).form(&AS_ITSELF),
        run.http.get(url(&format!("/oauth/check/{secret}"))).bearer_auth(&secret),
        run.http.get(url("/admin/v1/users")).bearer_auth(&secret).header("X-Request-Id", &secret),
    ];
    for request in requests {
        assert!((400..500).contains(&run.send(request).await.status));
    }
    assert_eq!(run.admin("POST", "/users", json!({"username": "", "password": secret})).await.status, 400);
    assert_eq!(run.admin("POST", "/clients", json!({"name": "Shifted", "type": secret})).await.status, 400);
}
