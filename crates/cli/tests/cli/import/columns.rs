//! Columns and values of plain files that could be taken in more than one way.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use super::{BCRYPT, HEADER, Site, assert_reports};

on_both_stores!(a_username_as_subject_makes_no_twin);

async fn a_username_as_subject_makes_no_twin(backend: Backend) {
    let site = Site::new(backend).await;
    site.import("users", "id,username,disabled\n,tom,true\n,zoë,true\n7,8,\n8,ann,\nbob,bob,").await.ok();
    for subject in ["tom", "Tom", "ZOË"] {
        let ran = site.import("tokens", format!("{HEADER}\napp,{subject},read,old-1")).await;
        ran.fails(1, "line 2: subject is a user's username, not their id");
    }
    let rows = "app,8,read,old-1\napp,bob,read,old-2\napp,eve,read,old-3";
    assert_eq!(site.counts("tokens", format!("{HEADER}\n{rows}")).await, [3, 0, 0, 0]);

    site.import("users", "username,disabled\neve,true").await.fails(1, "give it as id too");
    site.import("users", "id,username,disabled\neve,eve,true").await.ok();
    site.app.refresh("old-3").await.assert_error(400, "invalid_grant", "disabled");
}

#[tokio::test]
async fn a_column_that_switches_a_row_off_is_always_read() {
    let site = Site::new(Backend::Sqlite).await;
    let columns = [
        ("enabled", "false", "TRUE"),
        ("Is Active", "0", "1"),
        ("blocked", "yes", ""),
        ("revoked", "2020-01-02 03:04:05", "NULL"),
        ("deleted_at", "01/02/2020", "0000-00-00 00:00:00"),
        ("banned_until", "2099-01-31", "2020-01-31"),
        ("lockedUntil", "infinity", "null"),
        ("status", "Suspended", "active"),
    ];
    for (index, (column, off, on)) in columns.into_iter().enumerate() {
        let file = |header: &str, row: &str| {
            let row = |name: &str| row.replace("NAME", &format!("{name}-{index}"));
            format!("{header},{column}\n{},{off}\n{},{on}", row("off"), row("on"))
        };
        site.import("users", file("id,username", "NAME,NAME")).await.ok();
        site.import("clients", file("client_id,type", "NAME,public")).await.ok();
        let ran = site.import("tokens", file(HEADER, "app,ann,read,NAME")).await;
        assert_reports(ran, &["Imported 1 token.", "1  tokens that the file marks as revoked or no longer active"]);
        for (name, is_off) in [(format!("off-{index}"), true), (format!("on-{index}"), false)] {
            assert_eq!(site.get(&format!("/users/{name}")).await["disabled"], is_off, "{column}");
            assert_eq!(site.get(&format!("/clients/{name}")).await["disabled"], is_off, "{column}");
            assert_eq!(site.app.is_active(&name).await, !is_off, "{column}");
        }
    }
    site.import("users", "Staff\nusername,is_active\ncy,").await.fails(1, "line 3: is_active must be true or false");
    site.import("users --ignore-column is_active", "username,is_active\ncy,0").await.fails(2, "always read");
    site.import("users", "username,status\ncy,gold").await.fails(1, "--ignore-column status");
    site.import("users", r#"{"id": "cy", "username": "cy", "blocked": true, "enabled": true}"#).await.ok();
    assert_eq!(site.get("/users/cy").await["disabled"], true);
}

#[tokio::test]
async fn a_list_is_split_unless_its_comma_belongs_to_a_name() {
    let site = Site::new(Backend::Sqlite).await;
    site.server.client(json!({"client_id": "odd", "scopes": ["a,b"], "allowed_groups": ["Sales, Europe"]})).await;
    let (one, two, with_query) = ("https://a.example/cb", "https://b.example/cb", "https://a.example/cb?ids=1,2");
    let both = format!("{one},{two}");
    let cases = [
        ("scopes", "read,write", json!(["read", "write"])),
        ("scopes", "read, write", json!(["read", "write"])),
        ("scopes", "{read,write}", json!(["read", "write"])),
        ("scopes", "a,b read", json!(["a,b", "read"])),
        ("scopes", r#"["c,d"]"#, json!(["c,d"])),
        ("scopes", "x;y Observation.rs?code=a|1,a|2 read", json!(["x;y", "Observation.rs?code=a|1,a|2", "read"])),
        ("scopes", "{tenant}:read write", json!(["{tenant}:read", "write"])),
        ("redirect_uris", &both.replace(',', "|"), json!([one, two])),
        ("redirect_uris", &both, json!([one, two])),
        ("redirect_uris", with_query, json!([with_query])),
        ("grant_types", "Authorization_Code,refresh_token", json!(["authorization_code", "refresh_token"])),
        ("allowed_groups", "staff,billing", json!(["staff", "billing"])),
        ("allowed_groups", r#"{staff,"Domain Admins"}"#, json!(["staff", "Domain Admins"])),
        ("allowed_groups", "Sales, Europe", json!(["Sales, Europe"])),
        ("rotation", "Single Use", json!("single-use")),
        ("id_token_alg", "eddsa", json!("EdDSA")),
    ];
    for (index, (column, text, expected)) in cases.into_iter().enumerate() {
        site.import("clients", format!("client_id\ttype\t{column}\nnew-{index}\tPublic\t{text}")).await.ok();
        assert_eq!(site.get(&format!("/clients/new-{index}")).await[column], expected, "{text}");
    }
    let ran = site.import("clients", "client_id,type,scopes\nnoted,public,\"x,y\"").await;
    assert_reports(ran, &["scopes is split at more than spaces. Only the items of a JSON list never are."]);
    let ran = site.import("clients", r#"{"client_id": "text", "type": "public", "scopes": "x,y"}"#).await;
    assert_reports(ran, &["Only the items of a JSON list never are."]);
    let ran = site.import("clients", "client_id,type,scopes\nwhole,public,x;y").await;
    assert_reports(ran, &["is taken as one value, because ; and | do not separate names."]);

    let row = json!([{"client_id": "json", "type": "public", "scopes": ["e,f"], "access_token_ttl": 900.0, "require_pkce": 1}]);
    site.import("clients", row.to_string()).await.ok();
    assert_eq!(site.get("/clients/json").await["scopes"], json!(["e,f"]));
    let hashed = format!("client_id,client_secret\nhashed,{BCRYPT}");
    site.import("clients", hashed).await.fails(1, "client_secret holds a password hash").hides(BCRYPT);
}

#[tokio::test]
async fn an_ambiguous_file_is_told_the_flag_that_settles_it() {
    let site = Site::new(Backend::Sqlite).await;
    let file = b"id,username\n1,zo\xeb";
    site.import("users", file).await.fails(1, "--encoding windows-1252");
    site.import("users --encoding windows-1252", file).await.ok();
    assert_eq!(site.get("/users/1").await["username"], "zoë");

    let file = "username,shoe_size,notes\nann,38,new";
    site.import("users", file).await.fails(1, "--ignore-column shoe_size");
    let ran = site.import("users --ignore-column shoe_size", file).await;
    assert_reports(ran, &["Imported 1 user.", "1  the column notes", "1  the column shoe_size"]);

    let file = |token: &str| format!("{HEADER},expires_at\napp,1,read,{token},01/02/2099");
    site.import("tokens", file("old-1")).await.fails(1, "--date-order day-first");
    site.import("tokens --date-order day-first", file("old-1")).await.ok();
    site.import("tokens --date-order month-first", file("old-2")).await.ok();
    let stored = site.server.database.sql("SELECT expires_at FROM imported_tokens ORDER BY 1").await;
    assert_eq!(stored, [["4070995200000"], ["4073587200000"]]);
}

#[tokio::test]
async fn addresses_and_names_have_columns() {
    let site = Site::new(Backend::Sqlite).await;
    let rows = format!("1,pat,pat@example.com,,Pat,!unusable\n2,,sam@example.com,yes,,{BCRYPT}");
    site.import("users", format!("id,username,E-mail,email_verified,First Name,password_hash\n{rows}")).await.ok();
    assert_eq!(site.get("/users/1").await["attributes"], json!({"email": "pat@example.com", "given_name": "Pat"}));
    assert_eq!(site.get("/users/2").await["attributes"], json!({"email": "sam@example.com", "email_verified": true}));
    site.assert_moved_in("sam@example.com").await;
    site.import("users", "email,name\nSam,sam@example.org").await.fails(1, "line 2: email is not an address");
}

#[tokio::test]
async fn no_row_takes_anothers_verified_address_as_its_username() {
    let site = Site::new(Backend::Sqlite).await;
    let owners = "id,username,email,email_verified\n1,ann,ann@a.example,true\n2,bob@a.example,bob@a.example,true";
    let ran = site.import("users", format!("{owners}\n3,Ann@a.example,,")).await;
    ran.fails(1, "line 4: username is the verified e-mail address of line 2");
    assert_eq!(site.counts("users", format!("{owners}\n3,twin,bob@a.example,true")).await[0], 3);
    site.import("users", "username\nann@a.example").await.fails(1, "another user's verified e-mail address");
}

#[tokio::test]
async fn only_an_id_cannot_start_with_an_apostrophe() {
    let site = Site::new(Backend::Sqlite).await;
    let ran = site.import("users", "id,username\n9,'t Hooft").await;
    assert_reports(ran, &["the apostrophe that username starts with is taken as part of it."]);
    assert_eq!(site.get("/users/9").await["username"], "'t Hooft");
    site.import("tokens", format!("{HEADER}\napp,9,read,'old")).await.ok();
    assert!(site.app.is_active("'old").await);
    site.import("clients", "client_id,client_secret,grant_types\njob,'s3cret,client_credentials").await.ok();
    let form = [("grant_type", "client_credentials"), ("client_id", "job"), ("client_secret", "'s3cret")];
    site.post_form("/oauth/token", &form).await.ok();
    site.import("users", "id,username\n'10,ann").await.fails(1, "has put an apostrophe");
}

#[tokio::test]
async fn a_row_is_not_taken_for_the_object_around_the_rows() {
    let site = Site::new(Backend::Sqlite).await;
    let rows = [r#"{"username":"u1","data":[]}"#, r#"{"username":"u2"}"#, r#"{"items":[],"username":"u3"}"#];
    for file in [format!("[{}]", rows.join(",")), rows.join("\n")] {
        site.import("users", &file).await.fails(1, "--ignore-column data").fails(1, "--ignore-column items");
        assert_eq!(site.counts("users --dry-run --ignore-column data --ignore-column items", &file).await[0], 3);
    }
    let row = r#"[{"id": "1", "email": "ann@example.com", "users": []}]"#;
    assert_eq!(site.counts("users --dry-run --from supabase", row).await[0], 1);

    let wrapped = |member: &str| format!(r#"{{{member}, "users": [{{"id": "1", "username": "ann"}}]}}"#);
    for member in [r#""disabled": true"#, r#""permissions": []"#, r#""status": "banned""#] {
        site.import("users", wrapped(member)).await.fails(1, "is beside the list");
    }
    site.import("users --from django", wrapped(r#""is_active": false"#)).await.fails(1, "is beside the list");
    assert_eq!(site.counts("users", wrapped(r#""status": "ok", "total": 1, "disabled": false"#)).await[0], 1);
}
