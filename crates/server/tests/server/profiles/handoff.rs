//! Hand-off grants, for a `standard` client.

use futures_util::future::join_all;
use reqwest::RequestBuilder;
use serde_json::{Value, json};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_testkit::{Backend, Reply, TestClient, TestServer, on_both_stores};

pub const GRANT_TYPE: &str = "urn:tokenwheel:grant-type:handoff";
const USERNAME: &str = "ann@example.com";

on_both_stores!(
    a_grant_logs_its_user_in_once,
    a_grant_lives_180_seconds_unless_set_otherwise,
    a_failed_attempt_gets_one_answer_and_spends_nothing,
    a_grant_works_only_on_its_own_domain,
    guesses_at_the_username_are_throttled,
    of_16_concurrent_uses_one_wins,
    revoking_its_client_or_user_kills_a_grant,
    only_a_client_that_lists_the_grant_type_gets_or_uses_one,
);

fn request(app: &TestClient, username: &str, grant: &str) -> RequestBuilder {
    app.form("/oauth/token", &[("grant_type", GRANT_TYPE), ("username", username), ("grant", grant)])
}

pub async fn redeem(app: &TestClient, username: &str, grant: &str) -> Reply {
    Reply::to(request(app, username, grant)).await
}

fn part(grant: &str, index: usize) -> Value {
    serde_json::from_slice(&from_base64url(grant.split('.').nth(index).unwrap()).unwrap()).unwrap()
}

/// With other claims, another signature, no signature, and only the secret inside it.
pub fn altered(grant: &str) -> Vec<String> {
    let [header, claims, signature] = grant.split('.').collect::<Vec<_>>().try_into().unwrap();
    let mut later = part(grant, 1);
    later["exp"] = 4_000_000_000_u32.into();
    vec![
        format!("{header}.{}.{signature}", base64url(later.to_string())),
        format!("{header}.{claims}.{}", base64url([0; 32])),
        format!("{}.{claims}.", base64url(r#"{"alg":"none"}"#)),
        later["jti"].as_str().unwrap().to_owned(),
    ]
}

async fn start(backend: Backend, domains: &[&str]) -> (TestServer, TestClient) {
    let server = TestServer::start_with(backend, |settings| {
        settings.handoff_domains = domains.iter().map(|name| url::Host::parse(name).unwrap()).collect();
        settings.trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()];
    })
    .await;
    server.admin("POST", "/users", json!({"id": "subject-7", "username": USERNAME})).await.ok();
    let app = server.client(json!({"client_id": "app", "grant_types": [GRANT_TYPE, "refresh_token"]})).await;
    (server, app)
}

async fn issue(server: &TestServer) -> String {
    let fields = json!({"client_id": "app", "subject": "subject-7", "scope": "read"});
    server.admin("POST", "/handoff-grants", fields).await.ok().text("grant").to_owned()
}

#[track_caller]
fn assert_refused(reply: &Reply) {
    let cause = "the grant is altered, expired, spent or revoked, or is for another client, domain or username";
    assert_eq!((reply.status, &reply.json), (400, &json!({"error": "invalid_grant", "error_description": cause})));
}

async fn a_grant_logs_its_user_in_once(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    let grant = issue(&server).await;
    let (mut claims, now) = (part(&grant, 1), server.clock.now().seconds());
    let secret = claims["jti"].take();
    assert_eq!(part(&grant, 0)["alg"], "HS256");
    assert_eq!(claims, json!({"iss": server.url, "aud": "127.0.0.1", "iat": now, "exp": now + 180, "jti": null}));
    assert!(!server.database.dump().await.contains(secret.as_str().unwrap()));

    let tokens = redeem(&app, USERNAME, &grant).await.ok();
    assert_refused(&redeem(&app, USERNAME, &grant).await);
    let token = app.introspect(tokens.access_token()).await;
    assert_eq!((token.text("sub"), token.text("scope")), ("subject-7", "read"));
    app.refresh(tokens.refresh_token()).await.ok();

    let hosted = server.admin("POST", "/handoff-grants", json!({"client_id": "app", "subject": "new"})).await.ok();
    redeem(&app, hosted.text("username"), hosted.text("grant")).await.ok();
}

async fn a_grant_lives_180_seconds_unless_set_otherwise(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    for lifetime in [180, 60] {
        let (first, second) = (issue(&server).await, issue(&server).await);
        server.clock.advance(lifetime - 1);
        redeem(&app, USERNAME, &first).await.ok();
        server.clock.advance(1);
        assert_refused(&redeem(&app, USERNAME, &second).await);
        server.admin("PATCH", "/clients/app", json!({"handoff_ttl": 60})).await.ok();
    }
    server.admin("PATCH", "/clients/app", json!({"handoff_ttl": 0})).await.assert_problem(400, "handoff_ttl");
}

async fn a_failed_attempt_gets_one_answer_and_spends_nothing(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    let other = server.client(json!({"grant_types": [GRANT_TYPE]})).await;
    server.admin("POST", "/users", json!({"username": "bob"})).await.ok();
    let grant = issue(&server).await;
    let before = server.database.dump().await;
    for altered in altered(&grant) {
        assert_refused(&redeem(&app, USERNAME, &altered).await);
    }
    assert_refused(&redeem(&other, USERNAME, &grant).await);
    assert_refused(&Reply::to(request(&app, USERNAME, &grant).header("host", "localhost")).await);
    assert_eq!(server.database.dump().await, before);

    for username in ["bob", "nobody", "subject-7"] {
        assert_refused(&redeem(&app, username, &grant).await);
    }
    let after = server.database.dump().await;
    assert!(after.lines().filter(|line| !line.starts_with("throttles")).eq(before.lines()));
    redeem(&app, USERNAME, &grant).await.ok();
}

async fn a_grant_works_only_on_its_own_domain(backend: Backend) {
    let (server, app) = start(backend, &["a.example", "b.example"]).await;
    let on = async |domain| {
        server
            .admin("POST", "/handoff-grants", json!({"client_id": "app", "subject": "subject-7", "domain": domain}))
            .await
    };
    let at = async |host: &str, grant: &str| Reply::to(request(&app, USERNAME, grant).header("host", host)).await;
    on("c.example").await.assert_problem(400, "--handoff-domains");
    let grant = on("b.example").await.ok();
    for host in ["a.example", "sub.b.example", "127.0.0.1"] {
        assert_refused(&at(host, grant.text("grant")).await);
    }
    at("B.example.:8443", grant.text("grant")).await.ok();
    at("a.example", &issue(&server).await).await.ok();
}

async fn guesses_at_the_username_are_throttled(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    let from = async |address: u8, username: &str, grant: &str| {
        Reply::to(request(&app, username, grant).header("x-forwarded-for", format!("192.0.2.{address}"))).await
    };
    for (addresses, owner_gets) in [(1, 200), (3, 429)] {
        let grant = issue(&server).await;
        for address in 0..addresses {
            for _ in 0..20 {
                assert_refused(&from(address, "guess", &grant).await);
            }
            from(address, USERNAME, &grant).await.assert_error(429, "temporarily_unavailable", "too many");
        }
        assert_eq!(from(99, USERNAME, &grant).await.status, owner_gets);
    }
}

async fn of_16_concurrent_uses_one_wins(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    let grant = issue(&server).await;
    let replies = join_all((0..16).map(|_| redeem(&app, USERNAME, &grant))).await;
    let (won, lost): (Vec<Reply>, Vec<Reply>) = replies.into_iter().partition(|reply| reply.status == 200);
    assert_eq!((won.len(), server.database.count("sessions").await), (1, 1));
    lost.iter().for_each(assert_refused);
    assert!(app.is_active(won[0].access_token()).await);
}

async fn revoking_its_client_or_user_kills_a_grant(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    for (method, path, body) in [
        ("POST", "/revocations", json!({"client_id": "app"})),
        ("POST", "/revocations", json!({"subject": "subject-7"})),
        ("PATCH", "/users/subject-7", json!({"disabled": true})),
    ] {
        let grant = issue(&server).await;
        server.admin(method, path, body).await.ok();
        assert_refused(&redeem(&app, USERNAME, &grant).await);
    }
}

async fn only_a_client_that_lists_the_grant_type_gets_or_uses_one(backend: Backend) {
    let (server, app) = start(backend, &[]).await;
    let metadata = server.get("/.well-known/oauth-authorization-server").await;
    assert!(metadata.json["grant_types_supported"].as_array().unwrap().contains(&GRANT_TYPE.into()));
    let grant = issue(&server).await;
    let in_url = request(&app, USERNAME, "").query(&[("grant", &grant)]);
    Reply::to(in_url).await.assert_error(400, "invalid_request", "not in the URL");
    server.admin("PATCH", "/clients/app", json!({"grant_types": ["refresh_token"]})).await.ok();
    redeem(&app, USERNAME, &grant).await.assert_error(400, "unauthorized_client", GRANT_TYPE);
    let refused = server.admin("POST", "/handoff-grants", json!({"client_id": "app", "subject": "subject-7"})).await;
    refused.assert_problem(400, GRANT_TYPE);
}
