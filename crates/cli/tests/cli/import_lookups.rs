//! An imported token counts wherever one of our own does.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::import::{HEADER, Site};

on_both_stores!(an_imported_token_finds_its_session_and_passes_the_secret_throttle);

async fn an_imported_token_finds_its_session_and_passes_the_secret_throttle(backend: Backend) {
    let site = Site::new(backend).await;
    let client = site.server.client(json!({"client_id": "weak", "client_secret": "short"})).await;
    site.import("tokens", format!("{HEADER}\nweak,ann,read,old-1")).await.ok();
    assert_eq!(site.server.admin("POST", "/session-lookups", json!({"token": "old-1"})).await.text("subject"), "ann");

    let mut mistaken = client.at(&site.server);
    mistaken.secret = Some("wrong".to_owned());
    for _ in 0..21 {
        mistaken.refresh("unknown").await;
    }
    assert_eq!(client.refresh("unknown").await.status, 429);
    client.refresh("old-1").await.ok();
}
