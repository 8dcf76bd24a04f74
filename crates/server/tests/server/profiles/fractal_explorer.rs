//! An app's count of authorizations, and its user explorer.

use serde_json::{Value, json};
use tokenwheel_core::consent::Consent;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::profiles::attributes_app::{App, fill};

on_both_stores!(
    a_consent_counts_once_a_code_is_exchanged,
    filters_see_only_what_is_shared,
    pages_cross_rows_that_do_not_match
);

/// Follows every page.
async fn subjects(app: &App, query: &str) -> Vec<String> {
    let (mut found, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = app.get(&format!("/clients/{}/consents?{query}&cursor={cursor}", app.client.id)).await;
        found.extend(page["items"].as_array().unwrap().iter().map(|item| item["subject"].as_str().unwrap().to_owned()));
        let Some(next) = page["next_cursor"].as_str() else { return found };
        next.clone_into(&mut cursor);
    }
}

async fn a_consent_counts_once_a_code_is_exchanged(backend: Backend) {
    let app = App::fractal(backend).await;
    let (route, scope) =
        (format!("/clients/{}/consents", app.client.id), "email:read verification.sow:read person.full_name:read");
    let counts = async || app.get(&format!("{route}/count")).await;
    let values = [("email", "ann@example.com"), ("source_of_wealth", "Salary"), ("full_name", "Ann A")];
    let consent = fill(&app.open(scope, &[]).await, &values).await;
    assert_eq!(counts().await, json!({"consents": 0, "authorizations": 0}));

    let expired = consent.form().untick("scope", "person.full_name:read").press("Allow").await;
    let mut ann = json!({
        "subject": "ann",
        "counted": false,
        "consented_at": app.server.clock.now(),
        "scope": ["email:read", "verification.sow:read", "uid:read"],
        "attributes": {"email": "ann@example.com"},
        "verifications": {"sow": "pending"},
    });
    app.server.clock.advance(600);
    app.exchange(&expired).await.assert_error(400, "invalid_grant", "expired");
    app.server.mint(&app.client, "ann", "").await;
    assert_eq!(counts().await, json!({"consents": 1, "authorizations": 0}));
    assert_eq!(app.get(&route).await["items"], json!([ann]));
    assert_eq!((subjects(&app, "counted=false").await.len(), subjects(&app, "counted=true").await.len()), (1, 0));

    for _ in 0..2 {
        app.exchange(&app.open(scope, &[]).await).await.ok();
    }
    ann["counted"] = true.into();
    assert_eq!(app.get(&format!("{route}?counted=true")).await["items"], json!([ann]));
    app.open("", &[("prompt", "consent")]).await.press("Allow").await.code();
    assert_eq!(counts().await, json!({"consents": 1, "authorizations": 1}));

    let other = app.server.client(json!({})).await;
    assert_eq!(app.get(&format!("/clients/{}/consents", other.id)).await["items"], json!([]));
    for path in ["/clients/nobody/consents", "/clients/nobody/consents/count"] {
        app.server.admin("GET", path, Value::Null).await.assert_problem(404, "nobody");
    }
}

async fn filters_see_only_what_is_shared(backend: Backend) {
    let app = App::fractal(backend).await;
    let (name, sow) = ("person.full_name:read", "verification.sow:read");
    for (id, full_name, granted, review) in [
        ("u1", "Éva \"100%\" Kovács", format!("{name} {sow}"), Some("approved")),
        ("u2", "Eva Hidden", sow.to_owned(), Some("rejected")),
        ("u3", "Eva Open", name.to_owned(), Some("approved")),
        ("u4", "Max", format!("{sow} verification.selfie:read"), None),
        ("u5", "Max", sow.to_owned(), Some("approved")),
    ] {
        let attributes = json!({"full_name": full_name, "source_of_wealth": "Salary"});
        app.server.admin("POST", "/users", json!({"id": id, "username": id, "attributes": attributes})).await.ok();
        let consent = Consent { granted: ScopeSet::parse(&granted).unwrap(), ..Consent::default() };
        app.server.server.store().record_consent(id, &app.client.id, consent, app.server.clock.now()).await.unwrap();
        if let Some(status) = review {
            app.review(id, "sow", json!({"status": status})).await.ok();
        }
    }
    app.server.admin("PATCH", "/users/u5", json!({"attributes": {"source_of_wealth": "Gift"}})).await.ok();
    for (query, expected) in [
        ("limit=2&search=", "u1 u2 u3 u4 u5"),
        ("search=EVA", "u3"),
        ("search=éVA+%22100%25", "u1"),
        ("search=%25", "u1"),
        ("search=_", ""),
        ("search=salary", ""),
        ("search=U4", "u4"),
        ("status=approved", "u1"),
        ("status=rejected", "u2"),
        ("status=pending", "u4 u5"),
        ("verification=selfie", "u4"),
        ("verification=selfie&status=approved", ""),
        ("verification=unknown", ""),
        ("verification=sow&status=approved&search=kov&counted=false", "u1"),
    ] {
        assert_eq!(subjects(&app, query).await.join(" "), expected, "{query}");
    }
    app.server.admin("PATCH", "/users/u3", json!({"disabled": true})).await.ok();
    assert!(subjects(&app, "search=eva").await.is_empty());
}

async fn pages_cross_rows_that_do_not_match(backend: Backend) {
    let app = App::fractal(backend).await;
    let users = r#"WITH RECURSIVE numbers (n) AS (SELECT 1000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 1999)
        INSERT INTO users (id, kind, disabled, permissions_version, epoch, created_at, attributes)
        SELECT 'u' || n, 'person', 0, 0, 1, 0, '{"email": "x@example.com"}' FROM numbers"#;
    let consents = format!(
        "INSERT INTO consents (subject, client_id, granted, declined, updated_at)
         SELECT id, '{}', CASE WHEN id LIKE '%50' THEN 'email:read' ELSE 'uid:read' END, '', 0 FROM users",
        app.client.id
    );
    app.server.database.sql(users).await;
    app.server.database.sql(&consents).await;
    let sharing: Vec<_> = (10..20).map(|hundreds| format!("u{hundreds}50")).collect();
    assert_eq!(subjects(&app, "search=example&limit=3").await, sharing);
    assert_eq!(subjects(&app, "limit=1000").await.len(), 1001);
}
