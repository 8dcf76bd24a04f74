//! The operator's name, colours and logo.

use serde_json::{Value, json};
use tokenwheel_core::encoding::base64;
use tokenwheel_testkit::{Backend, Reply, TestServer, on_both_stores};

on_both_stores!(every_node_shows_it_at_once, bad_values_are_named_and_change_nothing);

const SVG: &str = "<svg xmlns='http://www.w3.org/2000/svg'/>";

/// Fetches the asset at the URL that the sign-in page gives.
async fn asset(server: &TestServer, route: &str) -> Reply {
    let page = server.get("/sign-in").await.body;
    server.get(page.split('"').find(|link| link.starts_with(route)).unwrap()).await.ok()
}

fn png(bytes: usize) -> String {
    format!("data:image/png;base64,{}", base64([b"\x89PNG".to_vec(), vec![0; bytes - 4]].concat()))
}

async fn every_node_shows_it_at_once(backend: Backend) {
    let server = TestServer::start(backend).await;
    let other_node = match backend {
        Backend::Postgres => Some(server.another_node().await),
        Backend::Sqlite => None,
    };
    let node = other_node.as_ref().unwrap_or(&server);
    let plain = node.get("/").await.body;
    let logo = format!("data:image/svg+xml,{}", SVG.replace(' ', "%20"));
    let branding = json!({"name": "Demo Bank", "accent_color": "#FFEE00", "background_color": "#102030", "logo": logo});
    server.admin("PUT", "/branding", branding).await.ok();

    for route in ["/", "/sign-in", "/oauth/authorize"] {
        assert!(node.get(route).await.body.contains("· Demo Bank</title>"), "{route}");
    }
    let css = asset(node, "/assets/brand.css").await;
    for rule in ["--accent: #ffee00", "--on-accent: #000000", "--page: #102030"] {
        assert!(css.body.contains(rule), "{}", css.body);
    }
    assert_eq!(css.header("cache-control"), "public, max-age=86400");
    assert_eq!(node.get("/assets/brand.css?v=old").await.header("cache-control"), "no-store");
    let logo = asset(node, "/assets/logo").await;
    assert_eq!((logo.body.as_str(), logo.header("content-type")), (SVG, "image/svg+xml"));
    assert!(logo.header("content-security-policy").ends_with("; sandbox"));

    let stored = node.admin("GET", "/branding", Value::Null).await.json;
    assert_eq!(server.admin("PUT", "/branding", stored.clone()).await.json, stored);
    let cleared = server.admin("PUT", "/branding", json!({"logo": null})).await.json;
    assert_eq!(cleared, json!({"name": null, "accent_color": null, "background_color": null, "logo": null}));
    assert_eq!(node.get("/").await.body, plain);
}

async fn bad_values_are_named_and_change_nothing(backend: Backend) {
    let server = TestServer::start(backend).await;
    let largest = server.admin("PUT", "/branding", json!({"logo": png(40 * 1024)})).await.ok().json;
    for (field, value, cause) in [
        ("name", "a\nb", "name must not contain control"),
        ("accent_color", "red", "accent_color: a colour is"),
        ("accent_color", "#fff", "accent_color: a colour is"),
        ("background_color", "#000000;}", "background_color: a colour is"),
        ("background_color", "#ééé", "background_color: a colour is"),
        ("logo", "https://cdn.example/logo.png", "logo: give a data: URL"),
        ("logo", "data:image/png;base64,!", "not valid base64"),
        ("logo", "data:image/png,<html><svg>", "must be PNG, JPEG, WebP"),
        ("logo", &png(40 * 1024 + 1), "at most 40 KiB"),
        ("colour", "#000000", "unknown field"),
    ] {
        server.admin("PUT", "/branding", json!({field: value})).await.assert_problem(400, cause);
    }
    assert_eq!(server.admin("GET", "/branding", Value::Null).await.json, largest);
}
