//! The exports of Auth0, Supabase and Django.

use serde_json::{Value, json};
use tokenwheel_testkit::Backend;

use super::{ARGON2, BCRYPT, Site, assert_reports};

/// Of "correct horse", made with Python's `bcrypt` and Django's hashers.
const BCRYPT_2A: &str = "$2a$04$n7MUBKzWOomWFuohStJau.TL19KLUdpRkRDd8dVROv16P/BIqEIyW";
const BCRYPT_2B: &str = "$2b$04$ol3zYpPfs2zUjeaFqq5gKOn1k2f9oXboKtTE5dNYs.6Jv9UKWlTSu";
pub const DJANGO_PBKDF2: &str = "pbkdf2_sha256$1000$seasalt$mQnueSakb748zqBAC1tmWVZsZbi2zPGZarEzTGdfmso=";
const DJANGO_BCRYPT: &str = "bcrypt_sha256$$2b$04$cGFmC3dv5F9h.kycG9bmAeUlRjukVkqcBIH9VbNLokOPv/gI3vL9m";

fn lines(rows: &[Value]) -> String {
    rows.iter().map(|row| format!("{row}\n")).collect()
}

fn auth0_password(id: &str, email: &str) -> Value {
    json!({"_id": {"$oid": id}, "email": email, "email_verified": true, "passwordHash": BCRYPT_2B, "tenant": "acme"})
}

#[tokio::test]
async fn auth0s_profiles_are_joined_with_its_passwords() {
    let site = Site::new(Backend::Sqlite).await;
    let identifiers = json!([{"type": "email", "value": "cy@example.com", "verified": false}]);
    let passwords = [
        auth0_password("a1", "ann@example.com"),
        auth0_password("b2", "bob@example.com"),
        json!({"_id": {"$oid": "c3"}, "alt_id": "cy", "identifiers": identifiers, "passwordHash": BCRYPT_2B}),
        auth0_password("d4", "gone@example.com"),
    ];
    site.shell.write("passwords", lines(&passwords));
    let profiles = r#"user_id,email,email_verified,name,blocked,multifactor,app_metadata.groups,app_metadata.plan
"'google-oauth2|9","'ann@example.com",true,"'Ann",,,,
"'auth0|a1","'ann@example.com",true,"''t Hart",false,"[""guardian""]","[""staff""]","'gold"
"'auth0|b2","'bob@example.com",true,,true,,,
"'auth0|cy",,,,,,,"#;
    site.import("users", profiles).await.fails(1, "--from auth0");
    let reports = [
        "Imported 4 users.",
        "users who are only in the export of passwords: gone@example.com",
        "links to accounts at other providers: google-oauth2|9",
        "a password alone now signs in: ann@example.com",
        "the field app_metadata.plan: ann@example.com",
        "because another account has its address.",
    ];
    assert_reports(site.import("users --from auth0 passwords", profiles).await, &reports);
    let ann = site.get("/users/auth0|a1").await;
    assert_eq!(ann["attributes"], json!({"email": "ann@example.com", "email_verified": true, "name": "'t Hart"}));
    assert_eq!(ann["groups"], json!(["staff"]));
    assert_eq!(site.get("/users/auth0|cy").await["attributes"]["email_verified"], false);
    site.assert_moved_in("ann@example.com").await;
    site.assert_moved_in("cy@example.com").await;
    assert!(!site.signs_in("bob@example.com", "correct horse").await);
    assert_eq!(site.counts("users --from auth0 passwords", profiles).await, [0, 4, 0, 0]);
}

#[tokio::test]
async fn auth0s_json_keeps_what_users_wrote_apart_from_what_operators_did() {
    let site = Site::new(Backend::Sqlite).await;
    site.shell.write("passwords", lines(&[auth0_password("a1", "ann@example.com")]));
    let ran = site.import("users --from auth0 --dry-run", site.shell.read("passwords")).await;
    assert_reports(ran, &["Would import 1 user.", "no file has the field blocked, so nobody is disabled by it."]);

    let profiles = lines(&[
        json!({
            "Id": "github|1", "Email": "ann@example.com", "Email Verified": false,
            "identities": [{"provider": "github", "user_id": 1}, {"provider": "auth0", "user_id": "a1"}],
            "user_metadata": {"groups": ["admins"], "email_verified": true, "colour": "red"},
            "app_metadata": {"authorization": {"groups": ["staff"]}},
        }),
        json!({"user_id": "auth0|b2", "username": "bob", "app_metadata": {"suspended": true}}),
    ]);
    let report = site.import("users --from auth0 --json passwords", profiles).await.ok();
    let report: Value = serde_json::from_str(&report).unwrap();
    let what = "the field groups, which users could have set themselves";
    let entry = json!({"what": what, "count": 1, "names": ["ann@example.com"]});
    assert!(report["left_out"].as_array().unwrap().contains(&entry), "{report}");
    let ann = site.get("/users/github|1").await;
    assert_eq!(ann["attributes"], json!({"email": "ann@example.com", "email_verified": false, "colour": "red"}));
    assert_eq!(ann["groups"], json!(["staff"]));
    site.assert_moved_in("ann@example.com").await;
    assert_eq!(site.get("/users/auth0|b2").await["disabled"], true);
}

#[tokio::test]
async fn supabases_table_is_read_as_csv_or_json() {
    let site = Site::new(Backend::Sqlite).await;
    let (past, future) = ("2020-06-24 17:22:59.653+00", "2099-06-24 17:22:59.653+00");
    let header =
        "id,role,email,encrypted_password,email_confirmed_at,raw_user_meta_data,banned_until,deleted_at,is_anonymous";
    let file = format!(
        r#"{header}
1,authenticated,sue@example.com,{BCRYPT_2A},{past},"{{""full_name"": ""Sue""}}",{past},,f
2,authenticated,tom@example.com,{BCRYPT_2A},null,"{{""email_verified"": true}}",{future},null,false
3,authenticated,c2NyYW1ibGVk,,,,,{past},f
4,authenticated,,,,,,,t"#
    );
    site.import("users", &file).await.fails(1, "--from supabase");
    site.import("users --from django", &file).await.fails(1, "try --from supabase");
    site.import("tokens --from supabase", &file).await.fails(2, "reads no tokens");
    let reports = ["Imported 3 users.", "anonymous users: 4", "deleted users, who are disabled: 3"];
    assert_reports(site.import("users --from supabase", &file).await, &reports);
    let sue = site.get("/users/1").await;
    assert_eq!(sue["attributes"], json!({"email": "sue@example.com", "email_verified": true, "name": "Sue"}));
    assert_eq!(sue["role"], Value::Null);
    site.assert_moved_in("sue@example.com").await;
    let tom = site.get("/users/2").await;
    assert_eq!((&tom["disabled"], &tom["attributes"]["email_verified"]), (&json!(true), &json!(false)));
    assert_eq!(site.get("/users/3").await["disabled"], true);

    let rows = json!([
        {"id": "5", "phone": "15550100", "encrypted_password": BCRYPT, "raw_app_meta_data": {"groups": ["staff"]}},
        {"id": "6", "email": "vic@example.com", "encrypted_password": "$fbscrypt$v=1$c2FsdA$aGFzaA"},
    ]);
    let reports = ["argon2 or PBKDF2: vic@example.com", "the field banned_until, so nobody is disabled by it."];
    assert_reports(site.import("users --from supabase", rows.to_string()).await, &reports);
    site.assert_moved_in("+15550100").await;
    assert_eq!(site.get("/users/5").await["groups"], json!(["staff"]));
}

pub fn django_user(id: u32, username: &str, password: &str, others: Value) -> Value {
    let mut fields = json!({
        "username": username, "password": password, "email": format!("{username}@example.com"), "last_login": null,
        "is_active": true, "is_superuser": false, "date_joined": "2024-01-02T03:04:05Z", "groups": [],
    });
    fields.as_object_mut().unwrap().extend(others.as_object().unwrap().clone());
    json!({"model": "accounts.member", "pk": id, "fields": fields})
}

#[tokio::test]
async fn djangos_dump_brings_groups_and_verified_addresses() {
    let site = Site::new(Backend::Sqlite).await;
    let address = |user: u32, email: &str, verified: bool| json!({"model": "account.emailaddress", "pk": user, "fields": {"user": user, "email": email, "verified": verified}});
    let mut objects = vec![
        django_user(1, "dan", DJANGO_PBKDF2, json!({"groups": [7], "is_superuser": true})),
        django_user(2, "dee", &format!("argon2{ARGON2}"), json!({"groups": [["Editors"]]})),
        django_user(3, "dot", DJANGO_BCRYPT, json!({})),
        django_user(4, "off", DJANGO_PBKDF2, json!({"is_active": false})),
        django_user(5, "sso", "!nothing", json!({})),
        address(1, "dan@example.com", true),
        address(2, "dee@example.com", false),
        address(3, "another@example.com", true),
        json!({"model": "otp_totp.totpdevice", "pk": 1, "fields": {"user": ["dee"]}}),
        json!({"model": "shop.page", "pk": 1, "fields": {"text": "x".repeat(300_000)}}),
    ];
    site.import("users", json!(objects).to_string()).await.fails(1, "--from django");
    site.import("users --from django", json!(objects).to_string())
        .await
        .fails(1, "item 1: no file has the name of one");
    objects.push(json!({"model": "auth.group", "pk": 7, "fields": {"name": "Sales, Europe"}}));
    let reports =
        ["Imported 5 users.", "unusable: sso", "is_superuser: dan", "signs in: dee", "1  objects of other models"];
    assert_reports(site.import("users --from django", json!(objects).to_string()).await, &reports);
    for (id, groups, is_verified) in
        [(1, json!(["Sales, Europe"]), true), (2, json!(["Editors"]), false), (3, json!([]), false)]
    {
        let user = site.get(&format!("/users/{id}")).await;
        assert_eq!((&user["groups"], &user["attributes"]["email_verified"]), (&groups, &json!(is_verified)));
        site.assert_moved_in(user["username"].as_str().unwrap()).await;
    }
    assert!(!site.signs_in("off", "correct horse").await && !site.signs_in("sso", "!nothing").await);

    let unclear = django_user(6, "eve", DJANGO_PBKDF2, json!({"trial_expired": true})).to_string();
    site.import("users --from django", &unclear).await.fails(1, "--ignore-column trial_expired");
    site.import("users --from django --ignore-column trial_expired", &unclear).await.ok();
}

#[tokio::test]
async fn djangos_tables_are_joined() {
    let site = Site::new(Backend::Sqlite).await;
    site.shell.write("groups", "id,name\n1,Domain Admins\n2,other");
    site.shell.write("members", "id,user_id,group_id\n1,2,1");
    let users = format!("id,password,username,is_active\n1,{DJANGO_PBKDF2},dan,0\n2,{DJANGO_PBKDF2},dee,1");
    let ran = site.import("users --from django groups members", format!("{users}\n3,,DEE,1")).await;
    ran.fails(1, "line 4 of file: line 3 of file has the same username");
    site.import("users --from django groups members", users).await.ok();
    assert_eq!(site.get("/users/1").await["disabled"], true);
    assert_eq!(site.get("/users/2").await["groups"], json!(["Domain Admins"]));
    site.assert_moved_in("dee").await;
}
