//! What a person gets for a path that no route has.

use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use tokenwheel_service::App;

use crate::kit::{ErrorPage, PageError, ReturnTo, finish};

/// `None` if the caller seems to be a program.
pub async fn page(app: App, method: &Method, uri: &Uri, headers: &HeaderMap) -> Option<Response> {
    let takes_html = headers
        .get(header::ACCEPT)
        .and_then(|types| types.to_str().ok())
        .is_some_and(|types| types.contains("text/html"));
    let is_among_pages = matches!(uri.path().split('/').nth(1), Some("account" | "console"));
    if !method.is_safe() || !(takes_html || is_among_pages) {
        return None;
    }
    let error = match uri.path().trim_end_matches('/') {
        path if path.len() < uri.path().len() && !path.is_empty() => {
            let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
            PageError::Redirect(format!(
                "{}{}",
                app.issuer.path_prefix(),
                ReturnTo::new(&format!("{path}{query}")).as_str()
            ))
        }
        _ => PageError::Page(ErrorPage {
            status: StatusCode::NOT_FOUND,
            title: "There is no page at this address",
            advice: "Check the address for a typing mistake.",
            detail: None,
            restart: Some("/".to_owned()),
        }),
    };
    Some(finish(State(app), error.into_response()).await)
}
