//! The tower layer and the axum extractor.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum_core::extract::FromRequestParts;
use axum_core::response::IntoResponse;
use http::request::Parts;
use http::{Request, Response, StatusCode};
use tower_layer::Layer;
use tower_service::Service;

use crate::error::VerifyError;
use crate::token::AccessToken;
use crate::verifier::Verifier;

/// Answers for any request without a valid token, and puts an [`AccessToken`] in the extensions
/// of the others. Get one from [`Verifier::layer`].
#[derive(Clone, Debug)]
#[must_use]
pub struct VerifierLayer {
    verifier: Verifier,
    scope: Arc<str>,
    needs_token: bool,
}

impl VerifierLayer {
    pub(crate) fn new(verifier: Verifier) -> Self {
        Self { verifier, scope: Arc::default(), needs_token: true }
    }

    pub(crate) fn for_app_key(verifier: Verifier) -> Self {
        Self { needs_token: false, ..Self::new(verifier) }
    }

    async fn admit(&self, request: &mut Parts) -> Result<(), VerifyError> {
        if !self.needs_token {
            self.verifier.verify_app_key(&request.headers)?;
            if self.scope.is_empty() {
                return Ok(());
            }
        }
        let token = self.verifier.verify_headers(&request.headers).await?;
        token.require_scope(&self.scope)?;
        request.extensions.insert(token);
        Ok(())
    }

    /// Also requires all of these scopes, which are separated by spaces.
    pub fn require_scope(mut self, scope: &str) -> Self {
        self.scope = format!("{} {scope}", self.scope).into();
        self
    }
}

impl<S> Layer<S> for VerifierLayer {
    type Service = VerifierService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        VerifierService { layer: self.clone(), inner }
    }
}

/// A service behind a [`VerifierLayer`].
#[derive(Clone, Debug)]
pub struct VerifierService<S> {
    layer: VerifierLayer,
    inner: S,
}

impl<S, In, Out> Service<Request<In>> for VerifierService<S>
where
    S: Service<Request<In>, Response = Response<Out>> + Clone + Send + 'static,
    S::Future: Send,
    In: Send + 'static,
    Out: Default,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Out>, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The request goes to the service that was polled ready, not to its clone.
        let unready = self.clone();
        let Self { layer, mut inner } = std::mem::replace(self, unready);
        Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            match layer.admit(&mut parts).await {
                Ok(()) => inner.call(Request::from_parts(parts, body)).await,
                Err(error) => {
                    tracing::debug!(?error, "refused a request");
                    Ok(error.to_response())
                }
            }
        })
    }
}

/// Answers 500 on a route that is not behind a [`VerifierLayer`].
impl<S: Sync> FromRequestParts<S> for AccessToken {
    type Rejection = axum_core::response::Response;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        parts.extensions.get().cloned().ok_or_else(|| {
            let cause = "this route takes an AccessToken, but is not behind Verifier::layer()";
            (StatusCode::INTERNAL_SERVER_ERROR, cause).into_response()
        })
    }
}
