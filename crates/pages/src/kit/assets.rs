//! The stylesheets, the scripts and the icon, embedded in the binary.

use std::sync::LazyLock;

use axum::Router;
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;
use tokenwheel_service::App;

const STYLESHEET: &str = include_str!("../../assets/pages.css");
const ACCOUNT_STYLESHEET: &str = include_str!("../../assets/account.css");
const FORM_POST_SCRIPT: &str = include_str!("../../assets/form-post.js");
const PASSKEY_SCRIPT: &str = include_str!("../../assets/passkeys.js");
pub(crate) const ICON: &str = include_str!("../../assets/icon.svg");

/// Goes in the assets' URLs, so that a new release is not shown with a cached old stylesheet.
pub(crate) static VERSION: LazyLock<String> = LazyLock::new(|| {
    hex(&Digest::sha256([STYLESHEET, ACCOUNT_STYLESHEET, FORM_POST_SCRIPT, PASSKEY_SCRIPT, ICON].concat().as_bytes()).0
        [..6])
});

pub(crate) fn routes() -> Router<App> {
    Router::new()
        .route("/assets/pages.css", get(async || asset("text/css; charset=utf-8", STYLESHEET)))
        .route("/assets/account.css", get(async || asset("text/css; charset=utf-8", ACCOUNT_STYLESHEET)))
        .route("/assets/form-post.js", get(async || asset("text/javascript; charset=utf-8", FORM_POST_SCRIPT)))
        .route("/assets/passkeys.js", get(async || asset("text/javascript; charset=utf-8", PASSKEY_SCRIPT)))
        .route("/assets/icon.svg", get(async || asset("image/svg+xml", ICON)))
}

pub fn asset(media_type: &'static str, content: &'static str) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "public, max-age=86400")], content)
}
