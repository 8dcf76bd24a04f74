//! CardSavr's agents: their keys, logins, sessions and envelopes.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::Value::Null;
use serde_json::json;
use tokenwheel_core::encoding::{base64, from_any_base64, hex};
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::profiles::cardsavr_sdk::{INTEGRATOR_KEY, PASSWORD, Sdk, assert_refused, password_key, start};

on_both_stores!(
    an_integrator_key_is_generated_checked_and_replaced,
    no_key_is_stored_in_usable_form,
    an_agents_password_key_follows_its_name_and_role,
    agents_cannot_sign_in_on_the_pages,
    failed_logins_look_alike_and_are_throttled_by_address,
    a_login_is_an_ordinary_session,
    a_session_in_use_does_not_go_idle,
    a_bad_envelope_changes_nothing,
    our_own_trouble_is_503,
);

async fn an_integrator_key_is_generated_checked_and_replaced(backend: Backend) {
    let server = start(backend).await;
    let create = async |fields| server.admin("POST", "/clients", fields).await;
    let created = create(json!({"name": "A", "client_id": "a", "profile": "cardsavr"})).await.ok();
    assert_eq!(created.json.get("client_secret"), None);
    let using = |reply: &Reply| Sdk {
        app: "a",
        key: from_any_base64(reply.text("integrator_key")).unwrap(),
        ..Sdk::new(&server)
    };
    let session = using(&created).log_in("bank", PASSWORD).await.unwrap();
    assert_eq!(server.admin("PATCH", "/clients/a", json!({"name": "B"})).await.ok().json.get("integrator_key"), None);
    using(&created).log_in("bank", PASSWORD).await.unwrap();

    let replaced = server.admin("POST", "/clients/a/secret", Null).await.ok();
    assert_refused(&using(&created).refused_login("bank", PASSWORD).await, 403, "signature");
    using(&replaced).log_in("bank", PASSWORD).await.unwrap();
    session.get("/cardholders").await.ok();

    let key = base64(INTEGRATOR_KEY);
    create(json!({"name": "A", "profile": "cardsavr", "integrator_key": "AAAA"})).await.assert_problem(400, "32 bytes");
    create(json!({"name": "A", "profile": "cardsavr", "type": "public"})).await.assert_problem(400, "confidential");
    create(json!({"name": "A", "integrator_key": key})).await.assert_problem(400, "no integrator_key");
    create(json!({"name": "A", "client_id": "standard", "client_secret": key})).await.ok();
    for app in ["standard", "unknown"] {
        assert_refused(&Sdk { app, ..Sdk::new(&server) }.refused_login("bank", PASSWORD).await, 403, "cardsavr client");
    }
}

async fn no_key_is_stored_in_usable_form(backend: Backend) {
    let server = start(backend).await;
    let bank = Sdk::of(&server, "bank").await;
    let (_, grant) = bank.create("ann").await;
    let safe_key = from_any_base64(bank.authorize(&grant).await.ok().text("cardholder_safe_key")).unwrap();
    let dump = server.database.dump().await;
    for key in [INTEGRATOR_KEY.to_vec(), password_key("bank", PASSWORD).to_vec(), bank.key.clone(), safe_key] {
        assert!([hex(&key), base64(&key), hex(base64(&key).as_bytes())].iter().all(|form| !dump.contains(form)));
    }
    assert!([PASSWORD, &bank.token, &grant, "argon2"].iter().all(|secret| !dump.contains(secret)));
}

async fn an_agents_password_key_follows_its_name_and_role(backend: Backend) {
    let server = start(backend).await;
    server.admin("POST", "/users", json!({"id": "ann", "username": "ann", "password": PASSWORD})).await.ok();
    let sdk = Sdk::new(&server);
    assert_refused(&sdk.refused_login("ann", PASSWORD).await, 403, "username or password");
    let change = async |fields| server.admin("PATCH", "/users/ann", fields).await;

    change(json!({"role": "admin"})).await.assert_problem(400, "giving a user an agent's role needs the password");
    assert_eq!(change(json!({"role": "admin", "password": "one"})).await.ok().json["has_password"], true);
    change(json!({"role": "customer_agent"})).await.ok();
    sdk.log_in("ann", "one").await.unwrap();
    change(json!({"username": "anna"})).await.assert_problem(400, "renaming an agent needs the password");
    change(json!({"username": "anna", "password": "two"})).await.ok();
    let session = sdk.log_in("anna", "two").await.unwrap();
    change(json!({"role": null})).await.assert_problem(400, "role away needs the password");
    change(json!({"role": null, "password": "three"})).await.ok();
    assert_refused(&sdk.refused_login("anna", "two").await, 403, "username or password");
    assert_refused(&session.get("/cardholders").await, 403, "no longer an agent");
}

async fn agents_cannot_sign_in_on_the_pages(backend: Backend) {
    let server = start(backend).await;
    server.admin("POST", "/users", json!({"username": "ann", "password": PASSWORD, "role": "clerk"})).await.ok();
    let sign_in = async |name| Browser::new(&server).open("/sign-in").await.sign_in(name, PASSWORD).await;
    for agent in ["root", "bank", "front"] {
        sign_in(agent).await.assert_shows(400, "The username or password is wrong.");
    }
    sign_in("ann").await.assert_shows(200, "ann");
}

async fn failed_logins_look_alike_and_are_throttled_by_address(backend: Backend) {
    let server = start(backend).await;
    let guesser = Sdk::new(&server).with("x-forwarded-for", "192.0.2.1");
    let unknown = guesser.refused_login("nobody", PASSWORD).await;
    for _ in 0..20 {
        let wrong = guesser.refused_login("front", "wrong").await;
        assert_eq!((wrong.status, &wrong.body), (403, &unknown.body));
    }
    let throttled = guesser.refused_login("front", PASSWORD).await;
    assert_refused(&throttled, 429, "too many");
    assert_eq!(throttled.header("retry-after"), "900");
    Sdk::of(&server, "front").await;
    server.clock.advance(900);
    guesser.log_in("front", PASSWORD).await.unwrap();
}

async fn a_login_is_an_ordinary_session(backend: Backend) {
    let server = start(backend).await;
    let (first, second) = (Sdk::of(&server, "front").await, Sdk::of(&server, "front").await);
    first.get("/session/end").await.ok();
    assert_refused(&first.get("/cardholders").await, 401, "logged out");
    let live = server.admin("GET", "/sessions?subject=front&active_only=true", Null).await.ok();
    assert_eq!(live.json["items"].as_array().unwrap().len(), 1);

    for path in ["/users/front", "/clients/app"] {
        server.admin("PATCH", path, json!({"disabled": true})).await.ok();
        assert_refused(&second.get("/cardholders").await, 403, "disabled");
        assert_refused(&Sdk::new(&server).refused_login("front", PASSWORD).await, 403, "disabled");
        server.admin("PATCH", path, json!({"disabled": false})).await.ok();
        second.get("/cardholders").await.ok();
    }
    let api = server.client(json!({"resource_server": true})).await;
    assert!(!api.is_active(&second.token).await);
    server.admin("POST", "/revocations", json!({"subject": "front"})).await.ok();
    assert_refused(&second.call("PUT", "/session/refresh", json!({})).await, 401, "operator");
    assert_refused(&Sdk::new(&server).get("/cardholders").await, 401, "log in");
}

async fn a_session_in_use_does_not_go_idle(backend: Backend) {
    let server = start(backend).await;
    server.admin("PATCH", "/clients/app", json!({"rotation": "single-use"})).await.ok();
    let front = Sdk::of(&server, "front").await;
    server.clock.advance(1799);
    for reply in join_all((0..8).map(|_| front.call("PUT", "/session/refresh", json!({})))).await {
        reply.ok();
    }
    for _ in 0..2 {
        server.clock.advance(1799);
        front.get("/cardholders").await.ok();
    }
    server.clock.advance(1800);
    assert_refused(&front.get("/cardholders").await, 401, "idle");
}

async fn a_bad_envelope_changes_nothing(backend: Backend) {
    let server = start(backend).await;
    let bank = Sdk::of(&server, "bank").await;
    server.clock.advance(600);
    let before = server.database.dump().await;
    let fields = json!({"cuid": "ann"});
    for (sdk, path) in [(&bank, "/cardholders"), (&Sdk::new(&server), "/session/login")] {
        let swapped = sdk.signed("POST", path, &sdk.envelope(&fields)).body(sdk.envelope(&fields));
        assert_refused(&Reply::to(swapped).await, 403, "signature");
        let moved = sdk.signed("POST", path, &sdk.envelope(&fields)).query(&[("a", "b")]);
        assert_refused(&Reply::to(moved).await, 403, "signature");
        let wrong_key = Sdk { key: vec![7; 32], ..sdk.clone() };
        assert_refused(&wrong_key.call("POST", path, fields.clone()).await, 403, "signature");
        for skew_millis in [-300_001, 300_001] {
            assert_refused(&Sdk { skew_millis, ..sdk.clone() }.call("POST", path, fields.clone()).await, 403, "nonce");
        }
        let iv = base64([0; 16]);
        let bad_padding = wrong_key.encrypt("{}");
        for sealed in
            [bad_padding, sdk.encrypt("no JSON"), sdk.encrypt("[]"), format!("${iv}"), format!("AAAA${iv}"), "$".into()]
        {
            let reply = Reply::to(sdk.signed("POST", path, &json!({"encrypted_body": sealed}).to_string())).await;
            assert_refused(&reply, 400, "the body must be an encrypted_body that holds a JSON object");
        }
        assert_refused(&Reply::to(sdk.signed("POST", path, &fields.to_string())).await, 400, "encrypted_body");
        assert_refused(&Reply::to(server.request(Method::POST, path)).await, 400, "is missing");
    }
    let off_curve = json!({"username": "bank", "password_proof": "", "client_public_key": base64([4; 65])});
    assert_refused(&Sdk::new(&server).call("POST", "/session/login", off_curve).await, 400, "P-256");
    assert_refused(&Sdk { app: "another", ..bank.clone() }.get("/cardholders").await, 403, "another app");
    assert_eq!(server.database.dump().await, before);
    for skew_millis in [-300_000, 300_000] {
        Sdk { skew_millis, ..bank.clone() }.get("/cardholders").await.ok();
    }
}

async fn our_own_trouble_is_503(backend: Backend) {
    let server = start(backend).await;
    let bank = Sdk::of(&server, "bank").await;
    server.database.sql("ALTER TABLE session_keys RENAME TO out_of_reach").await;
    for reply in [bank.get("/cardholders").await, Sdk::new(&server).refused_login("bank", PASSWORD).await] {
        assert_refused(&reply, 503, "try again");
        assert_eq!(reply.header("retry-after"), "1");
    }
    server.database.sql("ALTER TABLE out_of_reach RENAME TO session_keys").await;
    bank.get("/cardholders").await.ok();
}

#[tokio::test]
async fn a_page_on_another_origin_may_call() {
    let server = start(Backend::Sqlite).await;
    let asked = "x-cardsavr-signature,x-cardsavr-trace";
    let preflight = server.request(Method::OPTIONS, "/cardholders/1").header("access-control-request-headers", asked);
    let preflight = Reply::to(preflight).await.ok();
    assert_eq!(preflight.header("access-control-allow-headers"), asked);
    assert_eq!(preflight.header("access-control-allow-methods"), "GET, POST, PUT, DELETE");
    let front = Sdk::of(&server, "front").await;
    for reply in [front.get("/cardholders").await, front.get("/cardholders/1").await] {
        assert_eq!(reply.header("access-control-allow-origin"), "*");
        assert!(reply.header("access-control-expose-headers").contains("x-cardsavr-signature"));
    }
}
