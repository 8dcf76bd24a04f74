//! Why a session ended, and ending many.

use serde_json::json;
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::console::desk::{CONFIRMED, Desk, PASSWORD, assert_done, assert_shows};

on_both_stores!(each_ending_has_a_look_of_its_own, an_incident_is_counted_then_confirmed, a_filter_is_never_widened);

fn route(minted: &Reply) -> String {
    format!("/console/sessions/{}", minted.text("session_id"))
}

async fn assert_verdict(desk: &Desk, minted: &Reply, label: &str, sentence: &str) {
    desk.open(&route(minted)).await.assert_shows(200, &format!("{label}</p><h2>The session {sentence}"));
}

async fn each_ending_has_a_look_of_its_own(backend: Backend) {
    let desk = Desk::start(backend).await;
    let (server, app) = (&desk.server, &desk.app);
    let stolen = server.mint(app, "ann", "read").await;
    for _ in 0..2 {
        app.refresh(stolen.refresh_token()).await.ok();
    }
    assert_verdict(&desk, &stolen, "Active", "has not ended.").await;
    let idle = server.mint(&server.client(json!({"refresh_idle_ttl": 5})).await, "ann", "read").await;
    let old = server.mint(&server.client(json!({"refresh_max_ttl": 5})).await, "ann", "read").await;
    server.clock.advance(61);
    app.refresh(stolen.refresh_token()).await;
    assert_verdict(&desk, &stolen, "Suspected theft", "was revoked because a replaced").await;
    desk.open(&route(&stolen)).await.assert_shows(200, "<strong>Recovered retry</strong>");
    assert_verdict(&desk, &idle, "Idle expiry", "expired because it was not refreshed").await;
    assert_verdict(&desk, &old, "Maximum age", "expired because it reached").await;

    let left = server.mint(app, "ann", "read").await;
    app.revoke(left.refresh_token()).await.ok();
    assert_verdict(&desk, &left, "Logout", "was revoked because the app logged out").await;

    let strict = server.client(json!({"on_permission_change": "deny"})).await;
    let changed = server.mint(&strict, "bob", "read").await;
    server.admin("PATCH", "/users/bob", json!({"permissions": ["write"]})).await.ok();
    strict.refresh(changed.refresh_token()).await;
    assert_verdict(&desk, &changed, "Permission change", "was revoked because the user's").await;

    let ended = server.mint(app, "cat", "read").await;
    assert_done(&desk.post("/console/users/cat/disable", &[CONFIRMED]).await);
    assert_verdict(&desk, &ended, "Blocked", "has not ended, but its tokens are refused while its user").await;
    assert_done(&desk.post(&format!("{}/revoke", route(&ended)), &[CONFIRMED]).await);
    assert_verdict(&desk, &ended, "Operator's action", "was revoked by an operator").await;
}

#[tokio::test]
async fn a_pasted_token_finds_its_session_and_is_never_sent_back() {
    let desk = Desk::start(Backend::Sqlite).await;
    let minted = desk.server.mint(&desk.app, "ann", "read").await;
    for pasted in [minted.refresh_token(), minted.access_token(), minted.text("session_id")] {
        let found = desk.post("/console/session-lookup", &[("token", &format!(" {pasted}\n"))]).await;
        assert_eq!(found.header("location"), route(&minted));
    }
    // Enough for a link to the next page, which must not carry the token either.
    for _ in 0..25 {
        desk.server.mint(&desk.app, "ann", "read").await;
    }
    let missed = desk.post("/console/session-lookup", &[("token", "somebody-elses-token")]).await;
    assert_shows(&missed, 404, "Next page");
    assert!(!missed.body.contains("somebody-elses-token"));
}

async fn an_incident_is_counted_then_confirmed(backend: Backend) {
    let desk = Desk::start(backend).await;
    let early = desk.server.mint(&desk.app, "id-olga", "read").await;
    desk.server.clock.advance(120);
    let minute = desk.server.clock.now().to_string()[..16].to_owned();
    let late = desk.server.mint(&desk.app, "id-olga", "read").await;
    let other = desk.server.mint(&desk.app, "bob", "read").await;

    let form = desk.open("/console/incident").await.form().with("client_id", "shop");
    let asked = form.fill("user", "olga").fill("created_after", &minute).press("Count sessions").await;
    assert_eq!(desk.server.session(&late).await["status"], "active");
    asked.press("Revoke 1 session").await.assert_shows(200, "Revoked 1 session<");
    for (minted, status) in [(early, "active"), (late, "revoked"), (other, "active")] {
        assert_eq!(desk.server.session(&minted).await["status"], status);
    }
}

async fn a_filter_is_never_widened(backend: Backend) {
    let desk = Desk::start(backend).await;
    let minted = desk.server.mint(&desk.app, "olga", "read").await;
    let since = ("created_after", "2000-01-01T00:00");
    for (field, status, cause) in [
        (("user", "nobody"), 400, "no user has"),
        (("user", "  "), 400, "no user has"),
        (("user", "olga"), 409, "id and another"),
        (("client_id", "gone"), 404, "value=\"gone\" selected"),
        (("created_before", "yesterday"), 400, "must be a time"),
        (("created_before", " "), 400, "must be a time"),
    ] {
        assert_shows(&desk.post("/console/incident", &[since, field, CONFIRMED]).await, status, cause);
    }
    let failed = desk.post("/console/incident", &[("subject", "olga"), ("client_id", "gone"), CONFIRMED]).await;
    assert_shows(&failed, 404, "name=\"subject\" value=\"olga\"");
    assert_shows(&desk.post("/console/incident", &[CONFIRMED]).await, 400, "choose an app");
    assert_eq!(desk.server.session(&minted).await["status"], "active");
    desk.open("/console/sessions?user=nobody").await.assert_shows(200, "There are no sessions to show.");
}

#[tokio::test]
async fn the_question_names_what_the_count_leaves_out() {
    let desk = Desk::start(Backend::Sqlite).await;
    let (app, user, since) = (("client_id", "shop"), ("user", "olga"), ("created_after", "2000-01-01T00:00"));
    for (filter, words) in [
        (vec![app], "So do all tokens that the app got with client credentials"),
        (vec![app, since], "client credentials keep working"),
        (vec![app, user], "The user stays signed in"),
        (vec![user], "So do matching browser sign-ins and reset links"),
        (vec![since], "perhaps yours"),
    ] {
        assert_shows(&desk.post("/console/incident", &filter).await, 200, words);
    }
}

#[tokio::test]
async fn a_session_that_a_group_shuts_out_is_shown_as_blocked() {
    let desk = Desk::start(Backend::Sqlite).await;
    let route = format!("/console/sessions/{}", desk.server.mint(&desk.app, "ann", "read").await.text("session_id"));
    desk.server.admin("PATCH", &format!("/clients/{}", desk.app.id), json!({"allowed_groups": ["staff"]})).await.ok();
    desk.open(&route).await.assert_shows(200, "in none of the groups");
}

#[tokio::test]
async fn a_theft_shows_who_signed_in_and_who_came_back_with_the_token() {
    const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
    let desk = Desk::start(Backend::Sqlite).await;
    let settings = json!({"redirect_uris": ["https://app.example/"], "consent": "skip", "rotation": "single-use"});
    let app = desk.server.client(settings).await;
    desk.server.admin("POST", "/users", json!({"id": "ann", "username": "ann", "password": PASSWORD})).await.ok();
    let redirect = ("redirect_uri", "https://app.example/");
    let request = [("client_id", app.id.as_str()), ("response_type", "code"), ("scope", "read"), redirect];
    let browser = Browser::new(&desk.server).with_header("user-agent", FIREFOX);
    let code = browser.authorize(&request).await.sign_in("ann", PASSWORD).await.code();
    let tokens = app.token(&[("grant_type", "authorization_code"), ("code", &code), redirect]).await.ok();
    let shown = "Firefox on Linux</bdi><code class=\"under\">127.0.0.1<";
    // Among their browsers, and among their sessions.
    assert_eq!(desk.open("/console/users/ann").await.body.matches(shown).count(), 2);
    desk.open("/console/sessions").await.assert_shows(200, shown);

    app.refresh(tokens.refresh_token()).await.ok();
    Reply::to(app.refresh_request(tokens.refresh_token()).header("user-agent", "curl/8.5")).await;
    let found = desk.post("/console/session-lookup", &[("token", tokens.refresh_token())]).await;
    let page = desk.open(found.header("location")).await;
    for words in [shown, ">Password<", "· Firefox on Linux, from 127.0.0.1 ·", "· curl, from 127.0.0.1 ·"] {
        page.assert_shows(200, words);
    }
}
