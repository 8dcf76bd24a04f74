//! `/connect`: where a reference is spent. It needs no sign-in, because the reference is the proof.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use serde_json::json;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_oauth::reference::{ROUTE, UnspentReference};
use tokenwheel_service::http::{allow_any_origin, uncached_json};
use tokenwheel_service::{App, Problem};
use tower::layer::layer_fn;

use super::assets;
use crate::kit::allow_script;
use crate::kit::{Layout, PageError, PageRequest, Submitted};

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(show).post(reveal))
        // The button also runs on custodians' sites. This route reads no cookie.
        .route("/connect/wallet", post(hand_to_wallet).layer(layer_fn(allow_any_origin)))
}

#[derive(Template)]
#[template(path = "account/connect.html")]
struct ConnectPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    unspent: &'a UnspentReference<'a>,
    /// Once the reference is spent.
    token: Option<&'a str>,
}

/// Spends nothing, because mail scanners open links.
async fn show(visit: PageRequest) -> Result<Response, PageError> {
    let unspent = UnspentReference::find(&visit.app, &visit.catalog, presented(&visit)).await?.ok_or_else(gone)?;
    let response = page(&visit, &unspent, None);
    Ok(if unspent.client.settings.custodian.is_some() { allow_script(response) } else { response })
}

async fn reveal(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let unspent = UnspentReference::find(&visit.app, &visit.catalog, presented(&visit)).await?.ok_or_else(gone)?;
    let token = unspent.spend(&visit.app, &visit.catalog).await?.ok_or_else(gone)?;
    Ok(page(&visit, &unspent, Some(token.expose_secret())))
}

/// Gives the button's script the parameters of `authentication.onboard`.
async fn hand_to_wallet(visit: PageRequest) -> Result<Response, Problem> {
    let gone = || Problem::new(StatusCode::GONE, "the link is used, expired or revoked");
    let unspent = UnspentReference::find(&visit.app, &visit.catalog, presented(&visit)).await?.ok_or_else(gone)?;
    let custodian = unspent.client.settings.custodian.as_ref();
    let custodian = custodian.ok_or_else(|| Problem::bad_request("this app has no custodian setting"))?;
    let token = unspent.spend(&visit.app, &visit.catalog).await?.ok_or_else(gone)?;
    let params = json!({
        "token": token.expose_secret(),
        "custodianType": custodian.api_type,
        "custodianEnvironment": custodian.environment,
        "custodianDisplayName": custodian.display_name,
        "custodianApiUrl": custodian.api_url.trim_end_matches('/'),
        "refreshTokenUrl": visit.app.issuer.endpoint("/oauth/token"),
    });
    Ok(uncached_json(StatusCode::OK, &params))
}

fn presented(visit: &PageRequest) -> &str {
    visit.params.get("reference").unwrap_or_default()
}

fn page(visit: &PageRequest, unspent: &UnspentReference<'_>, token: Option<&str>) -> Response {
    visit.form(StatusCode::OK, &ConnectPage { layout: visit.layout(), csrf_token: visit.csrf_token(), unspent, token })
}

fn gone() -> PageError {
    PageError::page(
        StatusCode::GONE,
        "This link is used, expired or revoked",
        "Get a new one where you got this one. If somebody else may have used it, have its token revoked.",
    )
}
