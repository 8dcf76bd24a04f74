//! Sends the browser to an app with the answer to its authorization request.

use askama::Template;
use axum::Extension;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokenwheel_oauth::authorization::Answer;
use tokenwheel_service::App;

use super::response::{Layout, html, redirect};

/// A form that sends itself. It is rendered once the issuer is known.
#[derive(Clone)]
pub(super) struct PostedAnswer {
    uri: String,
    fields: Vec<(&'static str, String)>,
}

#[derive(Template)]
#[template(path = "form_post.html")]
struct FormPostPage<'a> {
    layout: Layout<'a>,
    answer: &'a PostedAnswer,
}

pub(crate) fn to_app(answer: Answer) -> Response {
    match answer {
        Answer::Redirect(url) => redirect(&url),
        Answer::Post { uri, fields } => Extension(PostedAnswer { uri, fields }).into_response(),
    }
}

impl PostedAnswer {
    pub(super) fn render(&self, app: &App) -> Response {
        let mut response = html(StatusCode::OK, &FormPostPage { layout: Layout::of(app), answer: self });
        // The page asks nothing, so the app may frame it, as it may a redirect under `prompt=none`.
        let origin = url::Url::parse(&self.uri).map(|url| url.origin().ascii_serialization());
        let is_plain =
            |origin: &String| origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":/.-".contains(&byte));
        let policy = format!(
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors {}",
            origin.ok().filter(is_plain).as_deref().unwrap_or("'none'")
        );
        let headers = response.headers_mut();
        headers.extend(HeaderValue::try_from(policy).ok().map(|policy| (header::CONTENT_SECURITY_POLICY, policy)));
        // Under the other pages' policy, the app would get `Origin: null`.
        headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("origin"));
        response
    }
}
