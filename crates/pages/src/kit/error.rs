//! How a page ends early: with an error page, or by sending the browser elsewhere.

use askama::Template;
use axum::Extension;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokenwheel_oauth::authorization::{Answer, AuthorizationError, UnsentError};
use tokenwheel_oauth::device::VERIFICATION_ROUTE;
use tokenwheel_service::App;
use tokenwheel_service::http::BodyError;
use tokenwheel_store::StoreError;

use super::OnRepeat;
use super::response::{Layout, html, redirect, set_retry_after};

pub(crate) const START_AGAIN: &str = "Go back to the app that you came from and start again.";

pub enum PageError {
    Page(ErrorPage),
    Redirect(String),
    ToApp(Answer),
    Unsent(Box<UnsentError>),
}

#[derive(Clone)]
pub struct ErrorPage {
    pub status: StatusCode,
    pub title: &'static str,
    /// What the user can do about it.
    pub advice: &'static str,
    /// The cause, for whoever develops the app.
    pub detail: Option<String>,
    /// The route at which to start again.
    pub restart: Option<String>,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorView<'a> {
    layout: Layout<'a>,
    error: &'a ErrorPage,
}

#[derive(Template)]
#[template(path = "denied.html")]
pub(super) struct DeniedPage<'a> {
    pub(super) layout: Layout<'a>,
    pub(super) error: UnsentError,
}

impl PageError {
    pub fn page(status: StatusCode, title: &'static str, advice: &'static str) -> Self {
        Self::Page(ErrorPage { status, title, advice, detail: None, restart: None })
    }

    pub fn bad_request(detail: impl Into<String>) -> Self {
        Self::unusable(StatusCode::BAD_REQUEST, detail.into())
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
    pub(crate) fn render(&self, app: &App) -> Response {
        let mut response = html(self.status, &ErrorView { layout: Layout::of(app), error: self });
        if matches!(self.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS) {
            set_retry_after(&mut response, 1);
        }
        response
    }
}

impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        match self {
            Self::Page(page) => (page.status, Extension(page)).into_response(),
            Self::Redirect(location) => redirect(&location),
            Self::ToApp(answer) => (Extension(OnRepeat::HandleAgain), super::to_app(answer)).into_response(),
            Self::Unsent(error) => match error.fault {
                Some(fault) => Self::bad_request(fault).into_response(),
                None => Extension(*error).into_response(),
            },
        }
    }
}

impl From<StoreError> for PageError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Invalid(cause) => return Self::bad_request(cause.0),
            // The store has logged an unreadable row.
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

impl From<BodyError> for PageError {
    fn from(error: BodyError) -> Self {
        Self::unusable(error.status(), error.to_string())
    }
}

impl From<AuthorizationError> for PageError {
    fn from(error: AuthorizationError) -> Self {
        match error {
            AuthorizationError::ToApp(answer) => Self::ToApp(answer),
            AuthorizationError::BadRequest(detail) => Self::bad_request(detail),
            AuthorizationError::Unsent(error) => Self::Unsent(error),
            AuthorizationError::PushedRequestGone => {
                let title = "This sign-in's request_uri is used, expired or for another app";
                Self::page(StatusCode::BAD_REQUEST, title, START_AGAIN)
            }
            AuthorizationError::DeviceCodeGone => Self::Page(ErrorPage {
                status: StatusCode::GONE,
                title: "This code is used, expired or from another browser",
                advice: "If your device is still waiting, enter the code that it shows.",
                detail: None,
                restart: Some(VERIFICATION_ROUTE.to_owned()),
            }),
            AuthorizationError::Unavailable(error) => Self::Page(ErrorPage {
                status: error.status,
                title: "We cannot answer right now",
                advice: "Nothing was shared. Wait a moment, then reload this page.",
                detail: Some(error.description()),
                restart: None,
            }),
            AuthorizationError::Body(error) => error.into(),
            AuthorizationError::Store(error) => error.into(),
        }
    }
}
