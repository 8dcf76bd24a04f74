//! The two routes that take nearly all requests, callable without the router.

use axum::extract::{FromRequest, Request, State};
use axum::http::Method;
use axum::response::{IntoResponse, Response};

use super::request::OAuthRequest;
use super::{introspect, token};
use crate::app::App;
use crate::http::for_any_origin;

#[derive(Clone, Copy)]
pub(crate) enum BusyRoute {
    Token,
    Introspect,
}

impl BusyRoute {
    pub(crate) fn of(request: &Request) -> Option<Self> {
        match (request.method(), request.uri().path()) {
            (&Method::POST, "/oauth/token") => Some(Self::Token),
            (&Method::POST, "/oauth/introspect") => Some(Self::Introspect),
            _ => None,
        }
    }

    /// Gives what the router would.
    pub(crate) async fn answer(self, app: &App, request: Request) -> Response {
        for_any_origin(match (self, OAuthRequest::from_request(request, app).await) {
            (Self::Token, request) => token::token(State(app.clone()), request).await,
            (Self::Introspect, Ok(request)) => introspect::introspect(request).await.into_response(),
            (Self::Introspect, Err(error)) => error.into_response(),
        })
    }
}
