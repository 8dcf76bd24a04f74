//! An export must give nobody more than they had at the old server, and must say which protections are lost.

use serde_json::{Value, json};
use tokenwheel_testkit::Backend;

use super::exports::{DJANGO_PBKDF2, django_user};
use super::{BCRYPT, Site, assert_reports};

const NO_SECOND_FACTORS: &str = "no file says who has a second factor. Whoever had one signs in with a password alone.";

#[tokio::test]
async fn supabases_passwords_sign_in_only_with_what_was_confirmed() {
    let site = Site::new(Backend::Sqlite).await;
    let (then, github) = ("2020-06-24 17:22:59+00", r#""{""provider"": ""github""}""#);
    let file = format!(
        "id,email,encrypted_password,email_confirmed_at,phone,phone_confirmed_at,last_sign_in_at,raw_app_meta_data
1,new@example.com,{BCRYPT},,,,,
2,,{BCRYPT},,15550102,,,
3,other@example.com,{BCRYPT},,15550103,{then},{then},
4,social@example.com,{BCRYPT},,,,{then},{github}
5,refused@example.com,,,,,,{github}
6,known@example.com,{BCRYPT},{then},15550106,,,"
    );
    let ran = site.import("users --from supabase --dry-run --ignore-column email_confirmed_at", &file).await;
    assert!(!ran.ok().contains("who are disabled"));
    let reports = [
        "who are disabled: new@example.com, +15550102, refused@example.com",
        "since the address is not confirmed: social@example.com",
        NO_SECOND_FACTORS,
    ];
    assert_reports(site.import("users --from supabase", &file).await, &reports);
    for name in ["new@example.com", "+15550102", "other@example.com", "social@example.com"] {
        assert!(!site.signs_in(name, "correct horse").await, "{name}");
    }
    site.assert_moved_in("+15550103").await;
    site.assert_moved_in("known@example.com").await;
    assert_eq!(site.get("/users/4").await["disabled"], false);
}

#[tokio::test]
async fn what_a_user_wrote_neither_renames_them_nor_stops_the_import() {
    let site = Site::new(Backend::Sqlite).await;
    let own = json!({"preferred_username": "admin", "avatar": "x".repeat(40_000), "colour": "red"});
    for (source, id, mut row, field) in [
        ("auth0", "auth0|1", json!({"user_id": "auth0|1", "username": "ann"}), "user_metadata"),
        ("keycloak", "2", json!({"id": "2", "username": "bob"}), "attributes"),
        ("supabase", "3", json!({"id": "3"}), "raw_user_meta_data"),
    ] {
        row[field] = own.clone();
        let ran = site.import(&format!("users --from {source}"), row.to_string()).await.ok();
        assert!(ran.contains("the field preferred_username, which users could have set themselves"), "{ran}");
        assert!(ran.contains("the field avatar, since attributes must fit in 32 KiB"), "{ran}");
        assert_eq!(site.get(&format!("/users/{id}")).await["attributes"], json!({"colour": "red"}));
    }
    // `{"a":"…"}` is eight bytes more than its text.
    for (length, is_kept) in [(32 * 1024 - 8, true), (32 * 1024 - 7, false)] {
        let row = json!({"id": length.to_string(), "raw_user_meta_data": {"a": "x".repeat(length)}});
        site.import("users --from supabase", row.to_string()).await.ok();
        assert_eq!(site.get(&format!("/users/{length}")).await["attributes"]["a"].is_string(), is_kept);
    }
}

#[tokio::test]
async fn what_may_be_a_ban_in_an_operators_metadata_is_refused() {
    let site = Site::new(Backend::Sqlite).await;
    for (name, value) in
        [("account_status", json!("banned")), ("login_disabled", json!(true)), ("flags", json!({"banned": true}))]
    {
        let row =
            json!({"user_id": format!("auth0|{name}"), "app_metadata": {name: value, "status": "gold"}}).to_string();
        let flag = format!("--ignore-column app_metadata.{name}");
        site.import("users --from auth0", &row).await.fails(1, &flag);
        assert_eq!(site.counts(&format!("users --from auth0 {flag}"), &row).await[0], 1);
    }
}

#[tokio::test]
async fn auth0s_numbered_columns_are_one_list() {
    let site = Site::new(Backend::Sqlite).await;
    let file = "user_id,username,multifactor[0],app_metadata.groups[0],app_metadata.groups[1]
'auth0|1,'ann,'guardian,'staff,\"'Sales, Europe\"
'auth0|2,'bob,,,";
    let ran = site.import("users --from auth0", file).await;
    assert!(!ran.stderr.contains(NO_SECOND_FACTORS));
    assert_reports(ran, &["a password alone now signs in: ann"]);
    assert_eq!(site.get("/users/auth0|1").await["groups"], json!(["Sales, Europe", "staff"]));
}

#[tokio::test]
async fn djangos_natural_keys_may_be_addresses() {
    let site = Site::new(Backend::Sqlite).await;
    let user = |id, username, email: &str| django_user(id, username, DJANGO_PBKDF2, json!({"email": email}));
    let device = |key: &str| json!({"model": "otp_totp.totpdevice", "pk": 1, "fields": {"user": [key]}});
    let address = |key: &str| json!({"model": "account.emailaddress", "pk": 1, "fields": {"user": [key], "email": key, "verified": true}});
    let mut objects = vec![
        user(1, "", "dj@example.com"),
        user(2, "owner@example.com", "owner@example.com"),
        user(3, "copycat", "owner@example.com"),
        address("dj@example.com"),
        address("owner@example.com"),
    ];
    let ran = site.import("users --from django --dry-run", json!(objects).to_string()).await;
    assert_reports(ran, &[NO_SECOND_FACTORS]);
    objects.extend([device("dj@example.com"), device("+15550100")]);
    let ran = site.import("users --from django", json!(objects).to_string()).await;
    assert_reports(ran, &["a password alone now signs in: dj@example.com, +15550100"]);
    for (id, is_verified) in [(1, true), (2, true), (3, false)] {
        assert_eq!(site.get(&format!("/users/{id}")).await["attributes"]["email_verified"], Value::from(is_verified));
    }
}

#[tokio::test]
async fn another_of_djangos_tables_is_not_taken_for_its_groups() {
    let site = Site::new(Backend::Sqlite).await;
    site.shell.write("users", format!("id,username,password\n1,dan,{DJANGO_PBKDF2}"));
    site.shell.write("groups", "id,name\n1,guests");
    site.shell.write("members", "id,user_id,group_id\n1,1,1");
    let import = "users --from django users groups members";
    for table in [
        "id,name,confirmed,user_id\n1,admins,t,1",
        "id,user_id,group_id,approved\n2,1,1,f",
        "id,email,verified,user_id\n2,dan@example.com,t,1",
    ] {
        site.import(import, table).await.fails(1, "it is not a row of auth_user, auth_group or auth_user_groups");
    }
    site.import(import, "id,name\n1,admins").await.fails(1, "one of its groups has two names");
    site.import(import, "id,name\n1,guests").await.ok();
    assert_eq!(site.get("/users/1").await["groups"], json!(["guests"]));
}
