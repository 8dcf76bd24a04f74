//! Cardholders who log in themselves, and those who come back for a new grant.

use futures_util::future::join_all;
use serde_json::Value::Null;
use serde_json::json;
use tokenwheel_store::NewTotp;
use tokenwheel_testkit::{Backend, Browser, on_both_stores};

use crate::profiles::cardsavr_sdk::{PASSWORD, Sdk, assert_refused, start};
use crate::profiles::handoff::altered;

on_both_stores!(
    a_cardholder_logs_in_with_a_grant_and_reaches_only_their_own_record,
    a_cardholder_who_was_given_a_password_logs_in_with_it,
    a_returning_cardholder_gets_a_new_grant_from_whoever_manages_them,
);

const HYDRATION: &str = "x-cardsavr-hydration";
const GRANT: &str = r#"["grant"]"#;

async fn a_cardholder_logs_in_with_a_grant_and_reaches_only_their_own_record(backend: Backend) {
    let server = start(backend).await;
    let (bank, nobody) = (Sdk::of(&server, "bank").await, Sdk::new(&server));
    let ((own, grant), (other, others_grant)) = (bank.create("ann").await, bank.create("bob").await);
    let refused = async |sdk: &Sdk<'_>, username: &str, grant: &str| {
        assert_refused(&sdk.log_in_with_grant(username, grant).await.err().unwrap(), 403, "the grant is");
    };
    let before = server.database.dump().await;
    for wrong in altered(&grant) {
        refused(&nobody, "ann", &wrong).await;
    }
    refused(&nobody.with("host", "other.example"), "ann", &grant).await;
    assert_eq!(server.database.dump().await, before);
    refused(&nobody, "bob", &grant).await;

    let logins = join_all((0..8).map(|_| nobody.log_in_with_grant("ann", &grant))).await;
    let [ann] = &logins.into_iter().flatten().collect::<Vec<_>>()[..] else { panic!("a grant works once") };
    assert_eq!(ann.call("PUT", &own, json!({"email": "ann@example.com"})).await.ok().text("cuid"), "ann");
    assert_eq!(ann.get(&own).await.ok().text("email"), "ann@example.com");
    assert_eq!(ann.get("/cardholders").await.ok().json.as_array().unwrap().len(), 1);
    ann.call("PUT", "/session/refresh", Null).await.ok();

    let before = server.database.dump().await;
    for (method, body) in [("GET", Null), ("PUT", json!({"email": "x"})), ("DELETE", Null)] {
        assert_refused(&ann.call(method, &other, body).await, 404, "no such cardholder");
    }
    for refusal in [
        ann.call("POST", "/cardholders", json!({})).await,
        ann.call("PUT", "/cardholders", json!({"cuid": "ann"})).await,
        ann.authorize(&others_grant).await,
        ann.call("DELETE", &own, Null).await,
        ann.call("DELETE", "/cardholders?cuid=ann", Null).await,
    ] {
        assert_refused(&refusal, 403, "their own record");
    }
    assert_eq!(ann.with(HYDRATION, GRANT).get(&own).await.ok().json["grant"], Null);
    assert_refused(&ann.call("PUT", &own, json!({"cuid": "next"})).await, 403, "only by a back end");
    assert_eq!(server.database.dump().await, before);

    server.admin("PATCH", &own.replace("cardholders", "users"), json!({"role": "admin"})).await.ok();
    assert_ne!(ann.get(&other).await.status, 200);
    server.clock.advance(180);
    refused(&nobody, "bob", &others_grant).await;
}

async fn a_cardholder_who_was_given_a_password_logs_in_with_it(backend: Backend) {
    let server = start(backend).await;
    let (bank, front, nobody) = (Sdk::of(&server, "bank").await, Sdk::of(&server, "front").await, Sdk::new(&server));
    let fields = json!({"cuid": "ann", "password": PASSWORD});
    assert_refused(&front.call("POST", "/cardholders", fields.clone()).await, 403, "may set a cardholder's password");
    let created = bank.call("POST", "/cardholders", fields).await.ok();
    assert!(created.json["password"].is_null() && !server.database.dump().await.contains(PASSWORD));
    let (own, (other, _)) = (format!("/cardholders/{}", created.json["id"]), bank.create("bob").await);

    assert_refused(&nobody.refused_login("ann", "another password").await, 403, "wrong");
    assert_refused(&nobody.refused_login("bob", PASSWORD).await, 403, "wrong");
    let ann = Sdk::of(&server, "ann").await;
    assert_eq!([ann.get(&own).await.status, ann.get(&other).await.status], [200, 404]);
    Browser::new(&server).open("/sign-in").await.sign_in("ann", PASSWORD).await.assert_shows(400, "wrong");

    assert_refused(&bank.call("PUT", &own, json!({"cuid": "anna"})).await, 400, "password again");
    bank.call("PUT", &own, json!({"password": "a new password of hers"})).await.ok();
    assert_refused(&nobody.refused_login("ann", PASSWORD).await, 403, "wrong");
    nobody.log_in("ann", "a new password of hers").await.unwrap();

    server.admin("PATCH", &other.replace("cardholders", "users"), json!({"password": PASSWORD})).await.ok();
    bank.call("PUT", &other, json!({"password": null})).await.ok();
    Sdk::of(&server, "bob").await.get(&other).await.ok();
    let bob = server.server.store().user_by_username("bob").await.unwrap().unwrap();
    let totp = NewTotp { sealed_secret: vec![0; 48], step: 0, recovery_codes: Vec::new() };
    server.server.store().enable_totp(&bob, totp, server.clock.now()).await.unwrap().unwrap();
    assert_refused(&nobody.refused_login("bob", PASSWORD).await, 403, "second step");
    server.admin("POST", "/users", json!({"username": "cy", "password": PASSWORD})).await.ok();
    assert_refused(&nobody.refused_login("cy", PASSWORD).await, 403, "wrong");

    for guess in 0..100 {
        nobody.with("x-forwarded-for", &format!("192.0.2.{guess}")).refused_login("ann", "a guess").await;
    }
    assert_refused(&nobody.refused_login("ann", "a new password of hers").await, 429, "for this username");
}

async fn a_returning_cardholder_gets_a_new_grant_from_whoever_manages_them(backend: Backend) {
    let server = start(backend).await;
    let (bank, front) = (Sdk::of(&server, "bank").await, Sdk::of(&server, "front").await);
    let (path, _) = bank.create("ann").await;
    for stranger in [&front, &Sdk::of(&server, "other-bank").await] {
        let asking = stranger.with(HYDRATION, GRANT);
        assert_refused(&asking.get(&path).await, 404, "no such cardholder");
        assert_eq!(asking.get("/cardholders?cuid=ann").await.ok().json, json!([]));
        let by_id = json!({"id": path.rsplit('/').next().unwrap(), "email": "x"});
        assert_refused(&asking.call("PUT", "/cardholders", by_id).await, 404, "no such cardholder");
        assert_refused(&asking.call("PUT", "/cardholders", json!({"cuid": "ann", "email": "x"})).await, 409, "taken");
    }
    assert_eq!(server.database.count("tickets").await, 1);
    let asking = bank.with(HYDRATION, GRANT);
    assert_refused(&asking.get("/cardholders").await, 400, "name the cardholders");
    assert_refused(&bank.call("PUT", "/cardholders", json!({})).await, 400, "an id, or a cuid");
    assert_eq!(bank.get(&path).await.json["email"], Null);

    let upserted = bank.call("PUT", "/cardholders", json!({"cuid": "ann", "email": "ann@example.com"})).await;
    assert_eq!((upserted.status, format!("/cardholders/{}", upserted.json["id"])), (200, path.clone()));
    let listed = asking.get("/cardholders?cuid=ann").await.ok().json[0].take();
    for cardholder in [asking.get(&path).await.ok().json, listed, upserted.json] {
        let handed = front.authorize(cardholder["grant"].as_str().unwrap()).await.ok();
        assert_eq!(handed.json["cardholder"]["email"], "ann@example.com");
    }

    let tickets = server.database.count("tickets").await;
    let handed = front.with(HYDRATION, GRANT);
    for cardholder in [
        handed.get(&path).await.ok().json,
        handed.get("/cardholders?cuid=ann").await.ok().json[0].take(),
        handed.call("PUT", &path, json!({})).await.ok().json,
        handed.call("PUT", "/cardholders", json!({"cuid": "ann", "password": null})).await.ok().json,
    ] {
        assert_eq!((&cardholder["cuid"], &cardholder["grant"]), (&json!("ann"), &Null));
    }
    assert_eq!(server.database.count("tickets").await, tickets);

    assert_refused(&front.call("PUT", &path, json!({"cuid": "next"})).await, 403, "only by a back end");
    front.create("squatted").await;
    let admin = Sdk::of(&server, "root").await;
    assert_refused(&admin.call("PUT", "/cardholders", json!({"cuid": "squatted"})).await, 409, "taken");
    assert_refused(&bank.call("PUT", "/cardholders", json!({"cuid": "Ann"})).await, 409, "taken");
    assert_eq!(asking.get("/cardholders?cuid=Ann").await.ok().json, json!([]));
    assert_eq!(bank.call("DELETE", "/cardholders?cuid=Ann", Null).await.ok().json, json!([]));

    let twice = join_all((0..4).map(|_| bank.call("PUT", "/cardholders", json!({"cuid": "new"})))).await;
    assert_eq!(twice.iter().filter(|reply| reply.status == 201).count(), 1);
    assert!(twice.iter().all(|reply| reply.json["id"] == twice[0].json["id"] && reply.json["grant"].is_string()));
}
