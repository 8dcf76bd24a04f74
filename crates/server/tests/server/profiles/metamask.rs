//! What the snap needs of the token endpoint, and that no privileged scope reaches a wallet.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Reply, TestServer, on_both_stores};

use crate::profiles::bare_refresh;

on_both_stores!(
    the_token_alone_refreshes_as_json_or_a_form,
    a_token_outlives_its_advertised_day_by_the_margin,
    a_wallet_cannot_be_given_a_privileged_scope,
    a_scope_marked_later_reaches_a_wallet_by_no_path,
    a_label_and_accounts_stay_with_the_session,
    custodian_settings_are_checked,
);

pub fn custodian() -> Value {
    json!({"type": "ECA3", "environment": "acme-prod", "display_name": "Acme", "api_url": "https://api.acme.example/"})
}

async fn the_token_alone_refreshes_as_json_or_a_form(backend: Backend) {
    let server = TestServer::start(backend).await;
    let wallet = server.client(json!({"profile": "metamask"})).await;
    let first = server.mint(&wallet, "ann", "").await;
    let as_json = |token: &str| {
        server
            .request(Method::POST, "/oauth/token")
            .json(&json!({"grant_type": "refresh_token", "refresh_token": token}))
    };
    server.clock.advance(400 * 86_400);
    let (one, other) = tokio::join!(
        Reply::to(as_json(first.refresh_token())),
        Reply::to(bare_refresh(&server, "/oauth/token", first.refresh_token()))
    );
    for reply in [one.ok(), other.ok()] {
        let expected = json!({
            "access_token": reply.access_token(), "refresh_token": first.refresh_token(),
            "scope": "", "token_type": "bearer", "expires_in": 86_400,
        });
        assert_eq!(reply.json, expected);
    }

    let preflight = Reply::to(server.request(Method::OPTIONS, "/oauth/token").header("origin", "null")).await.ok();
    assert_eq!(preflight.header("access-control-allow-origin"), "*");
    wallet.revoke(first.refresh_token()).await.ok();
    for token in [first.refresh_token(), "never issued"] {
        let refusal = Reply::to(as_json(token).header("origin", "null")).await;
        assert_eq!((refusal.status, refusal.header("access-control-allow-origin")), (400, "*"));
        assert_eq!(refusal.text("message"), refusal.text("error_description"));
    }

    server.server.store().close().await;
    let outage = Reply::to(as_json(first.refresh_token())).await;
    assert_eq!((outage.status, outage.text("message")), (503, outage.text("error_description")));
}

async fn a_token_outlives_its_advertised_day_by_the_margin(backend: Backend) {
    let server = TestServer::start(backend).await;
    let api = server.client(json!({"resource_server": true})).await;
    let tokens = server.mint(&server.client(json!({"profile": "metamask"})).await, "ann", "read").await;
    assert_eq!(tokens.json["expires_in"], 86_400);
    server.clock.advance(86_400 + 59);
    assert!(api.is_active(tokens.access_token()).await);
    server.clock.advance(1);
    assert!(!api.is_active(tokens.access_token()).await);
}

async fn a_wallet_cannot_be_given_a_privileged_scope(backend: Backend) {
    let server = TestServer::start(backend).await;
    server.admin("PUT", "/scopes/sign", json!({"privileged": true})).await.ok();
    for kind in [json!({"profile": "metamask"}), json!({"wallet": true})] {
        let wallet = server.client(kind.clone()).await;
        for (change, cause) in [
            (json!({"scopes": ["sign"]}), "is privileged"),
            (json!({"scopes": ["sign"], "allow_privileged": true}), "never true"),
            (json!({"added_scopes": ["sign"]}), "not in scopes"),
        ] {
            let mut new = json!({"name": "Wallet"});
            new.as_object_mut()
                .unwrap()
                .extend([&kind, &change].into_iter().flat_map(|part| part.as_object().unwrap().clone()));
            server.admin("POST", "/clients", new).await.assert_problem(400, cause);
            server.admin("PATCH", &format!("/clients/{}", wallet.id), change).await.assert_problem(400, cause);
        }
        for route in ["/sessions", "/references"] {
            let new = json!({"client_id": wallet.id, "subject": "ann", "scope": "sign"});
            server.admin("POST", route, new).await.assert_problem(400, "may not hold");
        }
    }
    let unmarked = json!({"name": "Wallet", "profile": "metamask", "wallet": false});
    server.admin("POST", "/clients", unmarked).await.assert_problem(400, "always true");
}

async fn a_scope_marked_later_reaches_a_wallet_by_no_path(backend: Backend) {
    let server = TestServer::start(backend).await;
    let callback = "https://app.example/callback";
    let fields = json!({
        "wallet": true, "scopes": ["read", "sign"], "added_scopes": ["sign"], "redirect_uris": [callback],
        "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
    });
    let wallet = server.client(fields).await;
    server.admin("POST", "/users", json!({"id": "ann", "username": "ann", "password": "correct horse"})).await.ok();
    let own_token = async || wallet.token(&[("grant_type", "client_credentials"), ("scope", "read sign")]).await.ok();
    let (before, own_before) = (server.mint(&wallet, "ann", "read sign").await, own_token().await);
    assert_eq!([before.text("scope"), own_before.text("scope")], ["read sign"; 2]);
    let link = json!({"client_id": wallet.id, "subject": "ann", "scope": "read sign"});
    let link = server.admin("POST", "/references", link).await.ok();

    server.admin("PUT", "/scopes/sign", json!({"privileged": true})).await.ok();
    let browser = Browser::new(&server);
    let request =
        [("response_type", "code"), ("client_id", &wallet.id), ("redirect_uri", callback), ("scope", "read sign")];
    let consent = browser.authorize(&request).await.sign_in("ann", "correct horse").await;
    let code = consent.form().with("scope", "sign").press("Allow").await.code();
    let linked = browser.open(link.text("url")).await.press("Show the token").await;
    let after = [
        wallet.token(&[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", callback)]).await.ok(),
        wallet.refresh(before.refresh_token()).await.ok(),
        wallet.refresh(&crate::profiles::metamask_account::secret_on(&linked)).await.ok(),
        server.mint(&wallet, "ann", "read sign").await,
        own_token().await,
    ];
    assert_eq!(after.each_ref().map(|tokens| tokens.text("scope")), ["read"; 5]);
    for tokens in after.iter().chain([&before, &own_before]) {
        let claims = wallet.introspect(tokens.access_token()).await.ok().json;
        assert_eq!((&claims["scope"], &claims["tw_wallet"]), (&json!("read"), &json!(true)));
    }
}

async fn a_label_and_accounts_stay_with_the_session(backend: Backend) {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({})).await;
    let create = async |label: &str, accounts: Value| {
        let new = json!({"client_id": app.id, "subject": "ann", "label": label, "accounts": accounts});
        server.admin("POST", "/sessions", new).await
    };
    for accounts in [json!(["0xAb", "savings"]), Value::Null] {
        let first = create("Büro", accounts.clone()).await.ok();
        let claims = app.introspect(app.refresh(first.refresh_token()).await.access_token()).await.ok().json;
        assert_eq!((&claims["tw_accounts"], claims.get("tw_wallet")), (&accounts, None));
        let session = server.session(&first).await;
        assert_eq!((&session["label"], &session["accounts"]), (&json!("Büro"), &accounts));
    }
    create("a\nb", Value::Null).await.assert_problem(400, "control characters");
    for accounts in [json!([]), json!(vec!["a"; 31]), json!(["a b"]), json!([""]), json!(["a".repeat(101)])] {
        create("Desk", accounts).await.assert_problem(400, "account");
    }
}

async fn custodian_settings_are_checked(backend: Backend) {
    let server = TestServer::start(backend).await;
    for (field, value, cause) in [
        ("type", "ECA2", "ECA3"),
        ("environment", " ", "must not be empty"),
        ("api_url", "http://api.acme.example", "https"),
        ("api_url", "https://api.acme.example/?a", "no query"),
    ] {
        let mut new = json!({"name": "Wallet", "profile": "metamask", "custodian": custodian()});
        new["custodian"][field] = value.into();
        server.admin("POST", "/clients", new).await.assert_problem(400, cause);
    }
    for (wallet, cause) in [(false, "needs wallet"), (true, "needs a public client")] {
        let new = json!({"name": "Wallet", "wallet": wallet, "custodian": custodian()});
        server.admin("POST", "/clients", new).await.assert_problem(400, cause);
    }
}
