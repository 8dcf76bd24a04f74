//! The tower layer and the axum extractor.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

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
    acr_values: Option<Arc<str>>,
    max_age: Option<Duration>,
    prefix: Arc<str>,
    needs_token: bool,
}

#[derive(Clone)]
struct Proven {
    by: Verifier,
    token: AccessToken,
}

impl VerifierLayer {
    pub(crate) fn new(verifier: Verifier) -> Self {
        Self {
            verifier,
            scope: Arc::default(),
            acr_values: None,
            max_age: None,
            prefix: Arc::default(),
            needs_token: true,
        }
    }

    pub(crate) fn for_app_key(verifier: Verifier) -> Self {
        Self { needs_token: false, ..Self::new(verifier) }
    }

    async fn admit(&self, request: &mut Parts) -> Result<(), VerifyError> {
        if !self.needs_token {
            self.verifier.verify_app_key(&request.headers)?;
            if self.scope.is_empty() && self.acr_values.is_none() && self.max_age.is_none() {
                return Ok(());
            }
        }
        // A proof passes only once, so what an outer layer of this verifier found out stands.
        let earlier = request.extensions.get::<Proven>().filter(|proven| Arc::ptr_eq(&proven.by.0, &self.verifier.0));
        let token = match earlier {
            Some(proven) => proven.token.clone(),
            None => self.verifier.verify_nested(request, &self.prefix).await?,
        };
        if self.verifier.uses_dpop(&request.headers) {
            request.extensions.insert(Proven { by: self.verifier.clone(), token: token.clone() });
        }
        token.require_scope(&self.scope)?;
        token.require_authentication(self.acr_values.as_deref(), self.max_age)?;
        request.extensions.insert(token);
        Ok(())
    }

    /// Also requires all of these scopes, which are separated by spaces.
    pub fn require_scope(mut self, scope: &str) -> Self {
        self.scope = format!("{} {scope}", self.scope).into();
        self
    }

    /// Also requires that [`AccessToken::acr`] is one of these values, which are separated by spaces, the
    /// preferred one first. An empty list lets nobody in.
    pub fn require_acr(mut self, values: &str) -> Self {
        let earlier = self.acr_values.as_deref().unwrap_or(values);
        let is_allowed = |value: &&str| earlier.split_ascii_whitespace().any(|allowed| allowed == *value);
        self.acr_values = Some(values.split_ascii_whitespace().filter(is_allowed).collect::<Vec<_>>().join(" ").into());
        self
    }

    /// Also requires that the user signed in at most this long ago, give or take the verifier's leeway.
    pub fn require_max_age(mut self, max_age: Duration) -> Self {
        self.max_age = Some(self.max_age.map_or(max_age, |earlier| earlier.min(max_age)));
        self
    }

    /// For a layer inside a nested router, which no longer sees this start of the path. DPoP proofs cover all of it.
    pub fn nested_at(mut self, prefix: &str) -> Self {
        self.prefix = prefix.trim_end_matches('/').into();
        self
    }

    /// A handler's own refusal knows nothing of the verifier, so its challenge is written again.
    fn complete<B>(&self, response: &mut Response<B>, used_dpop: bool) {
        if let Some(error) = response.extensions_mut().remove::<VerifyError>() {
            let (whole, ()) = self.verifier.refuse(&error, used_dpop, &self.scope).into_parts();
            response.headers_mut().extend(whole.headers);
        }
        // RFC 9449 §8.2: the next nonce comes before the last one lapses.
        if used_dpop {
            self.verifier.add_nonce(response.headers_mut());
        }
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
            let used_dpop = layer.verifier.uses_dpop(&parts.headers);
            if let Err(error) = layer.admit(&mut parts).await {
                tracing::debug!(?error, "refused a request");
                let mut response = layer.verifier.refuse(&error, used_dpop, &layer.scope);
                // It is complete, so an outer layer leaves it alone.
                response.extensions_mut().clear();
                return Ok(response);
            }
            let mut response = inner.call(Request::from_parts(parts, body)).await?;
            layer.complete(&mut response, used_dpop);
            Ok(response)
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
