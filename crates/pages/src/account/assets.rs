//! The wallet button's script.

use std::sync::LazyLock;

use axum::Router;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;
use tokenwheel_service::App;
use tokenwheel_service::http::for_any_origin;

const SCRIPT: &str = include_str!("../../assets/connect-wallet.js");

static VERSION: LazyLock<String> = LazyLock::new(|| hex(&Digest::sha256(SCRIPT.as_bytes()).0[..6]));

/// Goes in the script's URL.
pub(super) fn version() -> &'static str {
    &VERSION
}

pub(super) fn routes() -> Router<App> {
    // Custodians load the script from their own sites, and a module needs CORS for that.
    let script = async || for_any_origin(asset("text/javascript; charset=utf-8", SCRIPT));
    Router::new().route("/assets/connect-wallet.js", get(script))
}

/// Cached briefly, because other sites name the script without a version.
fn asset(media_type: &'static str, content: &'static str) -> Response {
    ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "public, max-age=600")], content).into_response()
}
