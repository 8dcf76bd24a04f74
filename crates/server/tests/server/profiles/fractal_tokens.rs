//! Access tokens that fit in 255 characters.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::profiles::attributes_app::App;

on_both_stores!(the_longest_names_and_every_scope_still_fit, a_short_token_says_what_a_long_one_does,);

async fn the_longest_names_and_every_scope_still_fit(backend: Backend) {
    let app = App::fractal(backend).await;
    let scopes = app.get(&format!("/clients/{}", app.client.id)).await["scopes"].take();
    let scope = scopes.as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect::<Vec<_>>().join(" ");
    let audiences: Vec<_> = (0..10).map(|n| format!("https://api-{n}.example/{}", "x".repeat(100))).collect();
    let fields = json!({"profile": "fractal", "client_id": "c".repeat(200), "scopes": scopes, "audiences": audiences});
    let client = app.server.client(fields).await;
    let first = app.server.mint(&client, &"u".repeat(255), &scope).await;
    let second = client.refresh(first.refresh_token()).await.ok();
    for token in [first.access_token(), second.access_token(), second.refresh_token()] {
        assert!(token.len() <= 255, "{}", token.len());
    }
    assert_eq!(app.me(&second).await.ok().text("uid"), "u".repeat(255));
    assert_eq!(client.introspect(second.access_token()).await.text("scope"), second.text("scope"));
}

async fn a_short_token_says_what_a_long_one_does(backend: Backend) {
    let app = App::fractal(backend).await;
    let fields = json!({"audiences": ["https://a.example", "https://b.example"], "grant_types": ["authorization_code", "refresh_token", "client_credentials"]});
    app.change_client(fields).await.ok();
    let mut answers = Vec::new();
    for compact in [false, true] {
        app.change_client(json!({"compact_access_tokens": compact})).await.ok();
        let first = app.server.mint(&app.client, "ann", "contact:read person.full_name:read").await;
        let asked = [
            ("grant_type", "refresh_token"),
            ("refresh_token", first.refresh_token()),
            ("scope", "person.full_name:read"),
            ("resource", "https://b.example"),
        ];
        for tokens in
            [app.client.token(&asked).await.ok(), app.client.token(&[("grant_type", "client_credentials")]).await.ok()]
        {
            assert_eq!(tokens.access_token().len() <= 255, compact);
            answers.push(tokens);
        }
    }
    let mut described = Vec::new();
    for tokens in &answers {
        let mut claims = app.client.introspect(tokens.access_token()).await.ok().json;
        claims.as_object_mut().unwrap().retain(|name, _| !matches!(name.as_str(), "jti" | "sid"));
        described.push(claims);
    }
    assert_eq!(described[..2], described[2..]);
    assert_eq!(
        json!([described[2]["scope"], described[2]["aud"]]),
        json!(["person.full_name:read uid:read", "https://b.example"])
    );

    app.change_client(json!({"audiences": ["https://c.example"]})).await.ok();
    assert_eq!(app.client.introspect(answers[2].access_token()).await.json["aud"], "https://b.example");

    for tokens in &answers[2..] {
        app.client.revoke(tokens.access_token()).await.ok();
        assert!(!app.client.is_active(tokens.access_token()).await);
    }
    let live = app.client.refresh(answers[2].refresh_token()).await.ok();
    app.server.database.sql("DELETE FROM sessions").await;
    app.me(&live).await.assert_error(401, "invalid_token", "no longer exists");
}
