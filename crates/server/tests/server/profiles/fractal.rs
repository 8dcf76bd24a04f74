//! Fractal ID's authorization and token endpoints.

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::profiles::attributes_app::{App, CALLBACK, asked, fill, sign_up};

on_both_stores!(
    authorize_needs_its_parameters_and_a_fractal_client,
    a_new_user_fills_in_a_level_and_consents,
    an_institution_gives_a_companys_details,
    a_bitcoin_wallet_can_be_asked_for_and_refused,
    ensure_wallet_suggests_an_address,
    consent_is_remembered_without_an_exchange,
    a_code_lasts_ten_minutes_and_refusals_redirect,
    granted_scopes_differ_from_those_requested,
    the_scopes_mean_nothing_to_other_clients_and_the_operator_wins,
    the_exchange_may_come_in_the_url,
    previous_tokens_live_until_the_new_ones_are_used,
);

const BOTH_KINDS: &str = "person.full_name:read institution.company_name:read";

async fn authorize_needs_its_parameters_and_a_fractal_client(backend: Backend) {
    let app = App::fractal(backend).await;
    let other = app.server.client(json!({"redirect_uris": [CALLBACK]})).await;
    for (name, value, cause) in [
        ("client_id", "", "client_id is missing"),
        ("client_id", &other.id, "only clients with the fractal profile"),
        ("redirect_uri", "", "redirect_uri is missing"),
        ("redirect_uri", "https://other.example/", "not registered"),
    ] {
        let url = app.url("", &[(name, value)]);
        let page = app.browser.open(&url).await;
        page.assert_shows(400, cause);
        assert_eq!(page.header("x-frame-options"), "DENY");
        assert_eq!(app.browser.send(app.browser.request(Method::POST, &url)).await.status, 400);
    }
    for name in ["state", "response_type"] {
        assert_eq!(app.open("", &[(name, "")]).await.param("error").unwrap(), "invalid_request");
    }
    app.change_client(json!({"require_state": false})).await.ok();
    assert_eq!(app.granted(&app.open("", &[("state", "")]).await.press("Allow").await).await, "uid:read");

    for uri in ["com.example.app:/callback", "http://app.example/callback"] {
        let fields = json!({"name": "A", "profile": "fractal", "redirect_uris": [uri]});
        app.server.admin("POST", "/clients", fields).await.assert_problem(400, "https");
        app.change_client(json!({"redirect_uris": [uri]})).await.assert_problem(400, "https");
    }
    app.change_client(json!({"redirect_uris": ["http://localhost/callback"]})).await.ok();
}

async fn a_new_user_fills_in_a_level_and_consents(backend: Backend) {
    let app = App::fractal(backend).await;
    let details = sign_up(&app.sign_up_page("verification.basic:read verification.liveness:read").await, "bob").await;
    assert_eq!(asked(&details), ["full_name", "date_of_birth", "nationality", "country_of_residence"]);
    let values = [
        ("full_name", "Bob B"),
        ("date_of_birth", "1980-02-29"),
        ("nationality", "PT"),
        ("country_of_residence", "DE"),
    ];
    let consent = fill(&details, &values).await;
    consent.assert_shows(200, "The result of your basic identity check");
    let me = app.me(&app.exchange(&consent.press("Allow").await).await).await.ok();
    let cases = me.json["verification_cases"].as_array().unwrap();
    let cases: Vec<_> = cases.iter().map(|case| json!([case["level"], case["credential"], case["details"]])).collect();
    assert_eq!(cases, [json!(["basic", "pending", null]), json!(["liveness", "pending", null])]);
    assert!(!me.body.contains("Bob B"));
}

async fn ensure_wallet_suggests_an_address(backend: Backend) {
    let app = App::fractal(backend).await;
    let suggestion = [("ensure_wallet", "0xAAAA")];
    assert_eq!(app.open("email:read", &suggestion).await.form().values("attribute.email"), [""]);
    assert_eq!(
        app.open("verification.wallet:read", &suggestion).await.form().values("attribute.wallet_address"),
        ["0xAAAA"]
    );
    let page = app.open("verification.wallet-eth.details:read", &suggestion).await;
    assert_eq!(page.form().values("attribute.ethereum_wallet_address"), ["0xAAAA"]);
    assert_eq!(app.attributes().await, json!({}));
    fill(&page, &[("ethereum_wallet_address", "0x B")]).await.assert_shows(400, "only letters");
    let consent = fill(&page, &[("ethereum_wallet_address", "0xBBBB")]).await;
    let me = app.me(&app.exchange(&consent.press("Allow").await).await).await.ok().json;
    assert_eq!((&me["wallets"][0]["address"], &me["wallets"][0]["currency"]), (&json!("0xBBBB"), &json!("ETH")));

    let standard =
        App::standard(backend, json!({"scope_defaults": {"read": {"attributes": ["wallet_address"]}}})).await;
    assert_eq!(standard.open("read", &suggestion).await.form().values("attribute.wallet_address"), [""]);
}

async fn consent_is_remembered_without_an_exchange(backend: Backend) {
    let app = App::fractal(backend).await;
    fill(&app.open("email:read", &[]).await, &[("email", "ann@example.com")]).await.press("Allow").await.code();
    assert_eq!(app.granted(&app.open("email:read", &[]).await).await, "email:read uid:read");
    assert!(app.open("email:read contact:read", &[]).await.has_button("Allow"));
}

async fn a_code_lasts_ten_minutes_and_refusals_redirect(backend: Backend) {
    let app = App::fractal(backend).await;
    let page = app.open("", &[]).await;
    for (refusal, error) in [
        (page.press("Deny").await, "access_denied"),
        (app.open("verification.gold:read", &[]).await, "invalid_scope"),
        (app.open("", &[("response_type", "token")]).await, "unsupported_response_type"),
    ] {
        assert_eq!((refusal.param("error").unwrap(), refusal.param("state").unwrap()), (error.into(), "s".into()));
        assert!(refusal.param("error_description").is_some());
    }
    let (first, second) = (page.press("Allow").await, app.open("", &[]).await);
    app.server.clock.advance(599);
    app.exchange(&first).await.ok();
    app.server.clock.advance(1);
    app.exchange(&second).await.assert_error(400, "invalid_grant", "expired");
}

async fn granted_scopes_differ_from_those_requested(backend: Backend) {
    let app = App::fractal(backend).await;
    let details = app.open(&format!("email:read {BOTH_KINDS}"), &[]).await;
    assert_eq!(asked(&details), ["email", "full_name"]);
    let consent = fill(&details, &[("email", "ann@example.com"), ("full_name", "Ann A")]).await;
    let form = consent.form().untick("scope", "email:read").with("scope", "institution.company_name:read");
    let tokens = app.exchange(&form.press("Allow").await).await.ok();
    assert_eq!(tokens.text("scope"), "person.full_name:read uid:read");
    assert_eq!(app.server.mint(&app.client, "ann", BOTH_KINDS).await.text("scope"), "person.full_name:read uid:read");

    let unused = app.open(BOTH_KINDS, &[]).await;
    app.change_ann(json!({"kind": "institution"})).await;
    assert_eq!(app.granted(&unused).await, "uid:read");
    assert_eq!(app.me(&tokens).await.json, json!({"uid": "ann"}));
    app.client.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "permissions");

    app.change_client(json!({"on_permission_change": "narrow"})).await.ok();
    let company = app.server.mint(&app.client, "ann", BOTH_KINDS).await;
    assert_eq!(company.text("scope"), "institution.company_name:read uid:read");
    app.change_ann(json!({"kind": "person"})).await;
    assert_eq!(app.client.refresh(company.refresh_token()).await.text("scope"), "uid:read");
}

async fn the_scopes_mean_nothing_to_other_clients_and_the_operator_wins(backend: Backend) {
    let app = App::fractal(backend).await;
    let scopes: Vec<_> = BOTH_KINDS.split(' ').collect();
    let other = app.server.client(json!({"scopes": scopes, "redirect_uris": [CALLBACK]})).await;
    assert_eq!(app.server.mint(&other, "ann", BOTH_KINDS).await.text("scope"), BOTH_KINDS);
    assert_eq!(app.get("/scopes").await["items"], json!([]));

    app.define("person.full_name:read", json!({"description": "Your legal name", "attributes": ["legal_name"]})).await;
    app.define("institution.company_name:read", json!({"description": "Your firm"})).await;
    let page = app.open(BOTH_KINDS, &[]).await;
    page.assert_shows(200, "Your legal name");
    assert_eq!(asked(&page), ["legal_name"]);

    app.define("verification.basic.details:read", json!({"institution_attributes": ["company_name"]})).await;
    assert!(asked(&app.open("verification.basic:read", &[]).await).contains(&"date_of_birth".into()));
}

async fn the_exchange_may_come_in_the_url(backend: Backend) {
    let app = App::fractal(backend).await;
    let with_query = format!("{CALLBACK}?from=kyc");
    app.change_client(json!({"redirect_uris": [with_query]})).await.ok();
    let code = app.open("", &[("redirect_uri", &with_query)]).await.press("Allow").await.code();
    let exchange = async |redirect_uri: &str| {
        let (id, secret) = (app.client.id.as_str(), app.client.secret.as_deref().unwrap());
        let params = [
            ("client_id", id),
            ("client_secret", secret),
            ("code", &code),
            ("grant_type", "authorization_code"),
            ("redirect_uri", redirect_uri),
        ];
        Reply::to(app.server.request(Method::POST, "/oauth/token").query(&params)).await
    };
    exchange(&format!("{CALLBACK}?from=elsewhere")).await.assert_error(400, "invalid_grant", "redirect_uri");
    let answer = exchange(CALLBACK).await.ok().json;
    let members = ["token_type", "expires_in", "scope", "created_at"].map(|name| answer[name].clone());
    assert_eq!(json!(members), json!(["bearer", 7200, "uid:read", app.server.clock.now().seconds()]));
}

async fn previous_tokens_live_until_the_new_ones_are_used(backend: Backend) {
    let app = App::fractal(backend).await;
    let first = app.server.mint(&app.client, "ann", "email:read").await;
    let second = app.client.refresh(first.refresh_token()).await.ok();
    assert_ne!(second.refresh_token(), first.refresh_token());
    assert_eq!(second.text("scope"), first.text("scope"));
    app.server.clock.advance(3600);
    app.me(&first).await.ok();
    assert_eq!(app.client.refresh(first.refresh_token()).await.refresh_token(), second.refresh_token());

    app.me(&second).await.ok();
    app.me(&first).await.assert_error(401, "invalid_token", "replaced");
    app.client.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "");

    let third = app.client.refresh(second.refresh_token()).await.ok();
    app.me(&second).await.ok();
    app.client.refresh(third.refresh_token()).await.ok();
    app.me(&second).await.assert_error(401, "invalid_token", "replaced");
}

async fn an_institution_gives_a_companys_details(backend: Backend) {
    let app = App::fractal(backend).await;
    app.change_ann(json!({"kind": "institution"})).await;
    for level in ["basic", "plus"] {
        let asked = asked(&app.open(&format!("verification.{level}:read"), &[]).await);
        assert!(asked.contains(&"company_name".into()) && !asked.contains(&"date_of_birth".into()), "{asked:?}");
    }
    let details = json!({"company_name": "Acme", "legal_form": "GmbH", "jurisdiction": "DE", "company_seat": "Mainz"});
    let values: Vec<_> =
        details.as_object().unwrap().iter().map(|(name, value)| (name.as_str(), value.as_str().unwrap())).collect();
    let page = app.open("verification.basic:read verification.basic.details:read", &[]).await;
    let tokens = app.exchange(&fill(&page, &values).await.press("Allow").await).await.ok();
    assert_eq!(app.me(&tokens).await.json["verification_cases"][0]["details"], details);
}

async fn a_bitcoin_wallet_can_be_asked_for_and_refused(backend: Backend) {
    let app = App::fractal(backend).await;
    let page = app
        .open("verification.wallet-btc:read verification.wallet-btc.details:read", &[("ensure_wallet", "bc1qexample")])
        .await;
    let question = page.press("Continue").await;
    let sentence = "The resource owner or authorization server denied the request.";
    assert_eq!(question.press("Deny").await.param("error_description").unwrap(), sentence);
    let wallet = app.me(&app.exchange(&question.press("Allow").await).await).await.ok().json["wallets"][0].take();
    assert_eq!([&wallet["address"], &wallet["currency"]], ["bc1qexample", "BTC"]);
}
