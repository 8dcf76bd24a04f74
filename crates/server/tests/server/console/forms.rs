//! Forms do what the admin API does, and lose nothing when they fail.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::console::desk::{CONFIRMED, Desk, assert_done, assert_shows, revealed};

on_both_stores!(an_app_is_created_with_its_profiles_defaults_and_audited, lists_are_paged);

async fn an_app_is_created_with_its_profiles_defaults_and_audited(backend: Backend) {
    let desk = Desk::start(backend).await;
    let others = r#"{"client_id": "kyc", "refresh_max_ttl": 60}"#;
    let uris = "https://a.example/cb\r\n\r\n https://b.example/cb ";
    let fields = [("name", "KYC"), ("profile", "fractal"), ("redirect_uris", uris), ("others", others)];
    let created = desk.post("/console/new-app", &fields).await;
    let app = desk.api("/clients/kyc").await;
    assert_eq!((&app["rotation"], &app["refresh_max_ttl"]), (&json!("until-used"), &json!(60)));
    assert_eq!(app["redirect_uris"], json!(["https://a.example/cb", "https://b.example/cb"]));

    let secret = revealed(&created);
    let request = desk.server.http.post(format!("{}/oauth/introspect", desk.server.url));
    Reply::to(request.basic_auth("kyc", Some(secret)).form(&[("token", "x")])).await.ok();
    let page = desk.open("/console/apps/kyc").await;
    page.assert_shows(200, "A session ends 1 minute after the sign-in.");
    assert!(!page.body.contains(secret));

    let entry = &desk.api("/audit-log?actor=operator:id-olga").await["items"][0];
    assert_eq!((&entry["action"], &entry["target"]), (&json!("create_client"), &json!("kyc")));
    for filter in ["actor=operator:id-olga", "action=create+client", "target=kyc"] {
        let log = desk.open(&format!("/console/audit-log?{filter}")).await;
        assert!(log.body.contains("create_client") && !log.body.contains("create_user"), "{filter}");
    }
}

async fn lists_are_paged(backend: Backend) {
    let desk = Desk::start(backend).await;
    desk.server.mint(&desk.app, "bob", "read").await;
    for _ in 0..26 {
        desk.server.mint(&desk.app, "ann", "read").await;
    }
    let rows = |page: &Reply| page.body.matches("href=\"/console/sessions/").count();
    let first = desk.open("/console/sessions?user=ann").await;
    let second = first.click("Next page").await;
    assert_eq!((rows(&first), rows(&second), rows(&second.click("First page").await.reply)), (25, 1, 25));
    assert!(!second.body.contains("Next page"));
    desk.open("/console/sessions?cursor=nonsense").await.assert_shows(400, "cursor");
}

#[tokio::test]
async fn a_failed_form_keeps_what_was_typed_and_names_the_cause() {
    let desk = Desk::start(Backend::Sqlite).await;
    for (field, value, cause) in [
        ("redirect_uris", "http://shop.example/cb", "must use https"),
        ("others", "{oops", "“Other settings” must be a JSON object"),
        ("others", "{\"colour\": 1}", "unknown field"),
    ] {
        let failed = desk.post("/console/new-app", &[("name", "Typed"), ("profile", "omc"), (field, value)]).await;
        for kept in [cause, "value=\"Typed\"", "name=\"profile\" value=\"omc\"", &value.replace('"', "&#34;")] {
            assert_shows(&failed, 400, kept);
        }
    }
    let failed = desk.post("/console/new-user", &[("username", "olga"), ("password", "not to be echoed")]).await;
    assert_shows(&failed, 409, "value=\"olga\"");
    assert!(!failed.body.contains("not to be echoed"));
    assert_shows(&desk.post("/console/new-app", &[("name", " ")]).await, 400, "“Name” is required");
}

#[tokio::test]
async fn durations_are_read_in_any_unit_or_refused() {
    let desk = Desk::start(Backend::Sqlite).await;
    for (typed, shown) in [("90", "90 seconds"), ("120s", "2 minutes"), ("1 Hour", "1 hour"), ("48h", "2 days")] {
        let asked = desk.post("/console/apps/shop/secret", &[("overlap_seconds", typed)]).await;
        assert_shows(&asked, 200, &format!("keeps working for {shown}."));
    }
    for typed in ["-1", "1.5 hours", "2 months", "5 ms", "soon", "99999999 days", "1h30m"] {
        let asked = desk.post("/console/apps/shop/secret", &[("overlap_seconds", typed)]).await;
        assert_shows(&asked, 400, "must be a whole number");
    }
}

#[tokio::test]
async fn no_permissions_and_any_permissions_stay_apart() {
    let desk = Desk::start(Backend::Sqlite).await;
    assert_done(&desk.post("/console/new-user", &[("username", "ann"), ("id", "ann"), ("kind", "person")]).await);
    let save = async |fields: &[(&str, &str)]| {
        desk.post("/console/users/ann/edit", &[fields, &[("username", "ann"), ("kind", "person")]].concat()).await
    };
    for (limit, listed, stored) in
        [("listed", "a  b", json!(["a", "b"])), ("listed", "", json!([])), ("", "", Value::Null)]
    {
        assert_done(&save(&[("limit", limit), ("permissions", listed)]).await);
        assert_eq!(desk.api("/users/ann").await["permissions"], stored);
        let form = desk.open("/console/users/ann/edit").await;
        assert_eq!(form.body.contains("value=\"listed\" selected"), !stored.is_null());
    }
    assert_shows(&save(&[("permissions", "a")]).await, 400, "Only the permitted scopes");
}

#[tokio::test]
async fn nothing_is_destroyed_before_it_is_confirmed() {
    let desk = Desk::start(Backend::Sqlite).await;
    desk.server.mint(&desk.app, "ann", "read").await;
    assert_done(&desk.post("/console/new-scope", &[("name", "pay/all"), ("privileged", "true")]).await);
    assert_shows(&desk.post("/console/new-scope", &[("name", "pay/all")]).await, 409, "defined already");
    for (area, path) in
        [("scopes/pay%2Fall", "/scopes/pay%2Fall"), ("users/ann", "/users/ann"), ("apps/shop", "/clients/shop")]
    {
        let route = format!("/console/{area}/delete");
        assert_shows(&desk.post(&route, &[]).await, 200, "name=\"confirmed\"");
        desk.api(path).await;
        assert_done(&desk.post(&route, &[CONFIRMED]).await);
        assert_eq!(desk.server.admin("GET", path, Value::Null).await.status, 404);
    }
}

#[tokio::test]
async fn an_admin_token_can_be_given_each_right_and_has_only_those() {
    let desk = Desk::start(Backend::Sqlite).await;
    let (route, document) = ("/console/settings/admin-tokens", desk.server.get("/openapi.json").await.json);
    let page = desk.open(route).await;
    for right in document["components"]["schemas"]["Right"]["enum"].as_array().unwrap() {
        page.assert_shows(200, &format!("name=\"rights\" value={right}"));
    }
    let created = desk.post(route, &[("name", "host"), ("rights", "users:read"), ("rights", "scopes:read")]).await;
    let status = async |path: &str| {
        let request = desk.server.http.get(format!("{}/admin/v1{path}", desk.server.url));
        Reply::to(request.bearer_auth(revealed(&created))).await.status
    };
    assert_eq!([status("/users").await, status("/scopes").await, status("/clients").await], [200, 200, 403]);
    assert_done(&desk.post(&format!("{route}/revoke"), &[("token_name", "host"), CONFIRMED]).await);
    assert_eq!(status("/users").await, 401);
}

#[tokio::test]
async fn the_old_secret_works_for_the_overlap_that_was_confirmed() {
    let desk = Desk::start(Backend::Sqlite).await;
    let asked = desk.open("/console/apps/shop/credentials").await.form().fill("overlap_seconds", "1h");
    let rotated = asked.press("Rotate secret").await.press("Rotate").await;
    let mut new = desk.app.clone();
    new.secret = Some(revealed(&rotated).to_owned());
    for (wait, old_status) in [(3599, 200), (2, 401)] {
        desk.server.clock.advance(wait);
        assert_eq!((desk.app.introspect("x").await.status, new.introspect("x").await.status), (old_status, 200));
    }
}

#[tokio::test]
async fn a_locked_out_user_gets_a_reset_link_and_loses_totp() {
    let desk = Desk::start(Backend::Sqlite).await;
    assert_done(&desk.post("/console/new-user", &[("username", "ann"), ("id", "ann")]).await);
    let issued = desk.post("/console/users/ann/reset-link", &[]).await;
    Browser::new(&desk.server).open(revealed(&issued)).await.assert_shows(200, "type=\"password\"");
    assert_done(&desk.post("/console/users/ann/remove-totp", &[CONFIRMED]).await);
    assert_eq!(desk.api("/audit-log?action=remove_totp").await["items"][0]["target"], "ann");
}

#[tokio::test]
async fn an_old_form_does_not_undo_a_change_made_since() {
    let desk = Desk::start(Backend::Sqlite).await;
    desk.server.mint(&desk.app, "ann", "read").await;
    for (page, record, field) in [
        ("/console/apps/shop/settings", "/clients/shop", "scopes"),
        ("/console/users/ann/edit", "/users/ann", "permissions"),
    ] {
        let form = desk.open(page).await.form();
        desk.server.admin("PATCH", record, json!({field: ["read"]})).await.ok();
        assert_shows(
            &desk.post(page, &[("version", form.values("version")[0])]).await,
            409,
            "while your page was open",
        );
        assert_eq!(desk.api(record).await[field], json!(["read"]));
    }
}

/// These forms reach the admin API by their fields' names, which the compiler cannot check.
#[tokio::test]
async fn every_field_of_a_settings_form_is_in_the_admin_apis_type() {
    let desk = Desk::start(Backend::Sqlite).await;
    let document = desk.server.get("/openapi.json").await.json;
    desk.server.admin("PUT", "/scopes/read", json!({})).await.ok();
    for (page, schema, own_fields) in [
        ("new-app?kind=web", "NewClient", vec!["shares", "shares", "shares", "is_own", "others"]),
        ("new-app?kind=api", "NewClient", vec!["others"]),
        ("new-app?profile=fapi2", "NewClient", vec!["others"]),
        ("apps/shop/settings", "ClientChanges", vec!["others"]),
        ("new-user", "UserFields", vec!["email", "name", "email_verified", "limit"]),
        ("users/id-olga/edit", "UserFields", vec!["email", "name", "email_verified", "limit"]),
        ("new-scope", "ScopeDefinition", vec!["name", "others"]),
        ("scopes/read", "ScopeDefinition", vec!["others"]),
        ("settings/branding", "Branding", vec![]),
    ] {
        let html = desk.open(&format!("/console/{page}")).await.reply.ok().body;
        let names = html.split_once("<main").unwrap().1.split(" name=\"").skip(1);
        let (known, unknown): (Vec<_>, Vec<_>) = names
            .map(|rest| rest.split_once('"').unwrap().0)
            .filter(|name| !["csrf_token", "form_id", "version"].contains(name))
            .partition(|name| document["components"]["schemas"][schema]["properties"].get(name).is_some());
        assert_eq!(unknown, own_fields, "{page}");
        assert!(!known.is_empty(), "{page}");
    }
}

#[tokio::test]
async fn a_new_app_has_a_kind_and_an_old_one_is_offered_recoverable() {
    let desk = Desk::start(Backend::Sqlite).await;
    desk.post("/console/new-app", &[("name", "New"), ("others", r#"{"client_id": "new"}"#)]).await;
    assert_eq!(desk.api("/clients/new").await["kind"], "web");
    assert!(!desk.open("/console/apps/new").await.has_button("Recover lost replies"));

    let first = desk.server.mint(&desk.app, "ann", "read").await;
    desk.app.refresh(first.refresh_token()).await.ok();
    desk.server.clock.advance(60);
    desk.app.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "reused");
    let page = desk.open("/console/apps/shop").await;
    page.assert_shows(200, "Sessions ended by a late retry");
    page.press("Recover lost replies").await.press("Change rotation").await.assert_shows(200, "however late");
    assert_eq!(desk.api("/clients/shop").await["rotation"], "recoverable");
}

#[tokio::test]
async fn a_provider_is_added_edited_and_deleted_and_keeps_its_secret() {
    let desk = Desk::start(Backend::Sqlite).await;
    let form = desk.open("/console/new-provider").await.form().fill("id", "gh").fill("issuer", "https://github.com");
    let form = form.fill("name", "GitHub").fill("client_id", "us").fill("client_secret", "hush-hush");
    let page = form.press("Add provider").await;
    page.assert_shows(200, "/sign-in/providers/gh/callback");
    assert!(!page.body.contains("hush-hush"));
    let (version, map) =
        (page.body.split(r#"name="version" value=""#).nth(1).unwrap().split('"').next().unwrap(), "acme = staff");
    let edited =
        [("name", "Work"), ("client_id", "us"), ("scopes", "read:org"), ("group_map", map), ("version", version)];
    assert_done(&desk.post("/console/providers/gh", &edited).await);
    let stored = desk.api("/providers/gh").await;
    assert_eq!(
        json!([stored["kind"], stored["has_secret"], stored["group_map"]]),
        json!(["github", true, {"acme": "staff"}])
    );
    assert_shows(&desk.post("/console/providers/gh", &edited).await, 409, "somebody changed this");
    assert_done(&desk.post("/console/providers/gh/delete", &[CONFIRMED]).await);
    assert_eq!(desk.api("/providers").await["items"], json!([]));
}
