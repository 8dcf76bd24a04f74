//! How a page ends early: with an error page, or by sending the browser elsewhere.

use askama::Template;
use axum::Extension;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokenwheel_store::StoreError;

use super::response::{Layout, html, redirect, set_retry_after};
use crate::app::App;
use crate::http::BodyError;

pub(super) const START_AGAIN: &str = "Go back to the app that you came from and start again.";

pub(crate) enum Stop {
    Page(ErrorPage),
    Redirect(String),
}

#[derive(Clone)]
pub(crate) struct ErrorPage {
    pub(super) status: StatusCode,
    pub(super) title: &'static str,
    /// What the user can do about it.
    pub(super) advice: &'static str,
    /// The cause, for whoever develops the app.
    pub(super) detail: Option<String>,
    /// The route at which to start again.
    pub(super) restart: Option<String>,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorView<'a> {
    layout: Layout<'a>,
    error: &'a ErrorPage,
}

impl Stop {
    pub(super) fn page(status: StatusCode, title: &'static str, advice: &'static str) -> Self {
        Self::Page(ErrorPage { status, title, advice, detail: None, restart: None })
    }

    pub(super) fn bad_request(detail: impl Into<String>) -> Self {
        Self::unusable(StatusCode::BAD_REQUEST, detail.into())
    }

    pub(crate) fn is_our_trouble(&self) -> bool {
        matches!(self, Self::Page(page) if page.status.is_server_error())
    }

    fn unusable(status: StatusCode, detail: String) -> Self {
        Self::Page(ErrorPage {
            status,
            title: "This request cannot be used",
            advice: "Nothing was shared. If it happens again, tell the app's developer what it says below.",
            detail: Some(detail),
            restart: None,
        })
    }
}

impl ErrorPage {
    pub(super) fn render(&self, app: &App) -> Response {
        let mut response = html(self.status, &ErrorView { layout: Layout::of(app), error: self });
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            set_retry_after(&mut response, 1);
        }
        response
    }
}

impl IntoResponse for Stop {
    fn into_response(self) -> Response {
        match self {
            Self::Page(page) => (page.status, Extension(page)).into_response(),
            Self::Redirect(location) => redirect(&location),
        }
    }
}

impl From<StoreError> for Stop {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Invalid(cause) => return Self::bad_request(cause.0),
            StoreError::Overloaded | StoreError::Unreadable(_) => {}
            other => tracing::error!(cause = %other, "cannot serve a page"),
        }
        Self::page(
            StatusCode::SERVICE_UNAVAILABLE,
            "We cannot answer right now",
            "The trouble is on our side. Wait a moment, then reload this page.",
        )
    }
}

impl From<BodyError> for Stop {
    fn from(error: BodyError) -> Self {
        Self::unusable(error.status(), error.to_string())
    }
}
