//! Users: their form, their page and the search.

use serde_json::json;
use tokenwheel_testkit::Backend;

use crate::console::desk::{Desk, assert_done, assert_shows};

const NEW: &str = "/console/new-user";
const EDIT: &str = "/console/users/ann/edit";

#[tokio::test]
async fn a_user_is_described_without_json() {
    let desk = Desk::start(Backend::Sqlite).await;
    let form = [
        ("id", "ann"),
        ("email", "ann@example.com"),
        ("email_verified", "true"),
        ("name", "Ann Example"),
        ("groups", "staff\r\nbilling"),
        ("attributes", "locale=en\r\n\r\npostal_code = 01234\r\nlink = https://a.example/?b=c"),
        ("claims", "plan = pro\nseats = 5\nadmin = false\nversion = 1.10\naccount = \"42\"\nteams = [\"a\"]"),
    ];
    assert_done(&desk.edit(NEW, &form).await);
    let user = desk.api("/users/ann").await;
    assert_eq!(json!([user["username"], user["groups"]]), json!(["ann@example.com", ["staff", "billing"]]));
    let attributes = json!({"email": "ann@example.com", "email_verified": true, "name": "Ann Example",
        "locale": "en", "postal_code": "01234", "link": "https://a.example/?b=c"});
    let claims = json!({"plan": "pro", "seats": 5, "admin": false, "version": "1.10", "account": "42", "teams": ["a"]});
    assert_eq!((&user["attributes"], &user["claims"]), (&attributes, &claims));
    for shown in ["Ann Example", ">Verified<", "billing", "01234"] {
        desk.open("/console/users/ann").await.assert_shows(200, shown);
    }

    for (field, typed, cause) in [
        ("claims", "plan pro", "needs name = value on each line"),
        ("claims", "plan = a\nplan = b", "gives “plan” twice"),
        ("claims", "teams = [a]", "starts as JSON and is not"),
        ("attributes", "name = Other", "name has a field of its own"),
    ] {
        assert_shows(&desk.edit(EDIT, &[(field, typed)]).await, 400, cause);
    }
    assert_shows(&desk.edit(NEW, &[]).await, 400, "give an e-mail address or a username");
    assert_shows(&desk.edit(NEW, &[("username", "bob"), ("email_verified", "true")]).await, 400, "give the address");
}

#[tokio::test]
async fn saving_the_form_changes_nothing_that_was_not_typed() {
    let desk = Desk::start(Backend::Sqlite).await;
    desk.server.mint(&desk.app, "ann", "read").await;
    for attributes in [
        json!({"a": "true", "b": "5", "c": " padded ", "d": "two\nlines", "e": "", "f": null, "g": {"h": [1.5]}}),
        json!({"cn=a,dc=b": "x = y", "quote": "\"open", "name": "two\nlines", "email_verified": true}),
        json!({"email": "ann@example.com", "email_verified": "true", "name": 5}),
        json!({"email": "ann@example.com", "email_verified": false}),
        json!({"a = b": 1, "": 2}),
        json!({"{a": 1}),
    ] {
        let before = desk.server.admin("PATCH", "/users/ann", json!({"attributes": attributes})).await.ok().json;
        assert_done(&desk.edit(EDIT, &[]).await);
        assert_eq!(desk.api("/users/ann").await, before);
    }
}

#[tokio::test]
async fn a_changed_address_is_not_verified_by_the_old_tick() {
    let desk = Desk::start(Backend::Sqlite).await;
    assert_done(&desk.edit(NEW, &[("id", "ann"), ("email", "ann@example.com"), ("email_verified", "true")]).await);
    for (change, attributes) in [
        (("email", "new@example.com"), json!({"email": "new@example.com", "email_verified": false})),
        (("email_verified", "true"), json!({"email": "new@example.com", "email_verified": true})),
        (("email", ""), json!({})),
    ] {
        assert_done(&desk.edit(EDIT, &[change]).await);
        assert_eq!(desk.api("/users/ann").await["attributes"], attributes);
    }
}

#[tokio::test]
async fn users_are_found_by_the_start_of_an_address_a_username_or_an_id() {
    let desk = Desk::start(Backend::Sqlite).await;
    for number in 10..40 {
        let user = json!({"id": format!("u{number}"), "username": format!("name{number}"),
            "attributes": {"email": format!("mail{number}@example.com")}});
        desk.server.admin("POST", "/users", user).await.ok();
    }
    for (typed, found) in [("MAIL12@ex", 1), ("+Name2+", 10), ("u3", 10), ("example.com", 0), ("%25", 0)] {
        let page = desk.open(&format!("/console/users?user={typed}")).await;
        assert_eq!(page.body.matches("@example.com<").count(), found, "{typed}");
    }
    let rest = desk.open("/console/users?user=mail").await.click("Next page").await;
    assert_eq!(rest.body.matches("@example.com<").count(), 5);
}
