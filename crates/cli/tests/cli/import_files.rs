//! Import files as people really save them.

use serde_json::Value;
use tokenwheel_testkit::Backend;

use crate::harness::as_people_save;
use crate::import::{HEADER, Site};

/// 2099-01-31T09:30:00Z.
const EXPIRY: &str = "4073535000000";

#[tokio::test]
async fn every_spelling_of_a_file_gives_the_same_session() {
    let site = Site::new(Backend::Sqlite).await;
    let templates = [
        "client_id,subject,scope,refresh_token,expires_at\napp,zoë,read write,TOKEN,2099-01-31T09:30:00Z",
        "sep=;\nLive tokens;;;;\n\n Client ID ;SUBJECT;Scope;refreshToken;Expires-At;\n;;;;\napp; zoë ;read write;TOKEN;4073535000;",
        "expires_at\trefresh_token\tscope\tsubject\tclient_id\n2099-01-31 10:30:00+01\tTOKEN\t\"read\nwrite\"\tzoë\tapp\n\n",
        "client_id, subject, scope, refresh_token, expires_at\n\"app\", \"zoë\", \"read write\", \"TOKEN\", 2099/01/31 09:30",
        r#"{"client_id": "app", "Subject": "zoë", "scope": ["read", "write"], "refresh_token": "TOKEN", "expires_at": 4073535000000}"#,
        r#"[{"client_id": "app", "subject": "zoë", "scope": "read,write", "refresh_token": "TOKEN", "expires_at": "31.01.2099 09:30"}]"#,
        "{\n\"total\": [\"]\\\"\"],\n\"tokens\": [{\n\"client_id\": \"app\",\n\"subject\": \"zoë\", \"scope\": \"{read,write}\",\n\"refresh_token\": \"TOKEN\", \"expires_at\": 4073535000\n}]\n}",
        ",client_id,subject,scope,refresh_token,expires_at,created_at\n0,app,=\"zoë\",\"['read', 'write']\",TOKEN,1/31/2099 9:30 AM,today",
    ];
    let mut count = 0;
    for template in templates {
        for saved in 0..5 {
            count += 1;
            let (token, text) = (format!("old-{count}"), template.replace("TOKEN", &format!("old-{count}")));
            let file = as_people_save(&text).into_iter().nth(saved).unwrap_or_else(|| text.replace('\n', "\r").into());
            assert_eq!(site.counts("tokens", file).await, [1, 0, 0, 0], "{template}");
            let described = site.app.introspect(&token).await;
            assert_eq!((described.text("sub"), described.text("scope")), ("zoë", "read write"), "{template}");
        }
    }
    assert_eq!(site.server.database.sql("SELECT DISTINCT expires_at FROM imported_tokens").await, [[EXPIRY]]);
}

#[tokio::test]
async fn every_clear_spelling_of_a_time_is_that_time() {
    let site = Site::new(Backend::Sqlite).await;
    let times = [
        "2099-01-31 09:30:00",
        "2099-01-31 09:30:00.000 UTC",
        "2099-01-31 04:30:00 -0500",
        "Sat, 31 Jan 2099 09:30:00 GMT",
        "31 Jan 2099 09:30",
        "January 31, 2099 9:30 AM",
        "4073535000.0",
    ];
    let rows = times.map(|time| format!("app,ann,read,\"old {time}\",\"{time}\"\n"));
    assert_eq!(site.counts("tokens", format!("{HEADER},expires_at\n{}", rows.concat())).await, [7, 0, 0, 0]);
    assert_eq!(site.server.database.sql("SELECT DISTINCT expires_at FROM imported_tokens").await, [[EXPIRY]]);
}

#[tokio::test]
async fn a_number_or_an_id_is_taken_only_where_it_is_clear() {
    let site = Site::new(Backend::Sqlite).await;
    let client = |ttl: &str| format!("client_id,type,access_token_ttl\nnew,public,{ttl}");
    site.import("clients", client("3.000")).await.fails(1, "line 2: access_token_ttl");
    site.import("clients", client("3600.0")).await.ok();
    assert_eq!(site.server.admin("GET", "/clients/new", Value::Null).await.json["access_token_ttl"], 3600);

    site.import("users", "id,username\n1001.0,ann").await.fails(1, "line 2: id looks like a number");
    site.import("tokens", r#"{"client_id": "app", "subject": "nan", "scope": "", "refresh_token": "old"}"#).await.ok();
    assert_eq!(site.app.introspect("old").await.text("sub"), "nan");
}

#[tokio::test]
async fn a_bad_file_is_explained_without_its_secrets() {
    let site = Site::new(Backend::Sqlite).await;
    let with_row = |row: &str| format!("{HEADER},expires_at\r\n\r\napp,ann,read,good,\r\n{row}\r\n").into_bytes();
    for (file, cause) in [
        (with_row("s3cret,app,ann,read,"), "line 4: client_id names no registered client"),
        (
            with_row("app,ann,s3cret,read,"),
            "line 4: scope holds a name that is not among the client's scopes (read write)",
        ),
        (with_row("app,ann,read,write,s3cret"), "line 4: expires_at is ambiguous or not a time"),
        (with_row("app,ann,read,write,s3cret,2099-01-01"), "line 4: it has 6 fields, but the header has 5"),
        (with_row("app,ann,s3cret,2099-01-01"), "line 4: it has 4 fields"),
        (with_row("app,ann,read,s3cret,01/02/2099"), "line 4: expires_at '01/02/2099' is ambiguous"),
        (with_row("app,ann,read,s3cret,0"), "line 4: expires_at '0' is ambiguous"),
        (with_row("app,ann,read,s3cret,31-Jan-99"), "line 4: expires_at is ambiguous"),
        (with_row("app,ann,read,NULL,"), "line 4: refresh_token is missing"),
        (with_row("app,ann,read,[redacted],"), "line 4: refresh_token holds a placeholder"),
        (with_row("app,1.23E+17,read,s3cret,"), "line 4: subject is a number that a spreadsheet has rounded"),
        (with_row("app,1001.0,read,s3cret,"), "line 4: subject looks like a number to which an export has added .0"),
        (with_row("app,null,read,s3cret,"), "line 4: subject looks like a placeholder"),
        (with_row("app,#N/A,read,s3cret,"), "line 4: subject looks like a placeholder"),
        (r#"{"client_id": "app", "subject": "ann", "refresh_token": "s3cret"}"#.into(), "line 1: scope is missing"),
        (with_row("app,ann,read,\"s3cret,"), "line 4: a quote is never closed"),
        ([HEADER.as_bytes(), b"\napp,zo\xeb,read,s3cret"].concat(), "line 2 is not UTF-8"),
        (format!("{HEADER},expiry\napp,ann,read,s3cret,1").into(), "column 5 (expiry) is unknown"),
        (format!("{HEADER},revoked\napp,ann,read,good,s3cret").into(), "line 2: revoked must be true or false"),
        (
            with_row("app,'ann,read,s3cret,"),
            "line 4: subject looks like text before which an export has put an apostrophe",
        ),
        (with_row("app,ann,read,$2b$10$s3cret,"), "line 4: refresh_token holds a password hash"),
        (b"\x1f\x8b\x08s3cret".into(), "unpack it with gunzip"),
        (b"[\n{\"refresh_token\": s3cret}]".into(), "line 2: it is not one whole JSON object"),
        (b"[\n{\"scope\": \"\"},\n".into(), "line 3: it is not one whole JSON object"),
        (r#"{"scope": "read", "scope": "s3cret"}"#.into(), "line 1: scope is there twice"),
        ("client_id,subject,refresh_token\napp,ann,s3cret".into(), "lacks the column scope"),
        ("app,ann,read,s3cret".into(), "no header row"),
        (r#"{"refresh_token": "s3cret"#.into(), "line 1: it is not one whole JSON object"),
        (r#"[{"refresh_token": "s3cret"}]"#.into(), "item 1: scope is missing"),
        (Vec::new(), "the file is empty"),
    ] {
        site.import("tokens --json", file).await.fails(1, cause).hides("s3cret");
    }
    assert_eq!(site.server.database.count("sessions").await, 0);
}
