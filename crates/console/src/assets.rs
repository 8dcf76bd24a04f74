//! The console's stylesheet and script.

use std::sync::LazyLock;

use axum::Router;
use axum::routing::get;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;
use tokenwheel_pages::kit::asset;
use tokenwheel_service::App;

const STYLESHEET: &str = include_str!("../assets/console.css");
const SCRIPT: &str = include_str!("../assets/console.js");

static VERSION: LazyLock<String> =
    LazyLock::new(|| hex(&Digest::sha256([STYLESHEET, SCRIPT].concat().as_bytes()).0[..6]));

/// Goes in the assets' URLs.
pub(super) fn version() -> &'static str {
    &VERSION
}

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/assets/console.css", get(async || asset("text/css; charset=utf-8", STYLESHEET)))
        .route("/assets/console.js", get(async || asset("text/javascript; charset=utf-8", SCRIPT)))
}
