//! Checks OAuth 2 access tokens in an API.
//!
//! JWTs are checked locally and opaque tokens by introspection. With a Tokenwheel server, the
//! verifier follows its revocation feed, so a revoked JWT is refused within a second with no call
//! per request. For any other server, see [`Builder::without_revocation_feed`].
//!
//! ```no_run
//! use axum::Router;
//! use axum::routing::{get, post};
//! use tokenwheel_verifier::{AccessToken, Verifier};
//!
//! async fn whoami(token: AccessToken) -> String {
//!     token.subject().unwrap_or_default().to_owned()
//! }
//!
//! # async fn routes() -> Result<Router, Box<dyn std::error::Error>> {
//! let verifier = Verifier::builder("https://auth.example.com", "https://api.example.com")
//!     .credentials("orders-api", std::env::var("CLIENT_SECRET")?)
//!     .build()
//!     .await?;
//! let app = Router::new()
//!     .route("/whoami", get(whoami).route_layer(verifier.layer()))
//!     .route("/orders", post(async || "ordered").route_layer(verifier.layer().require_scope("write")));
//! # Ok(app)
//! # }
//! ```

#![warn(missing_docs)]

mod app_keys;
mod builder;
mod challenge;
mod clock;
mod discovery;
mod dpop;
mod error;
mod feed;
mod introspection;
mod jwt;
mod keys;
mod layer;
mod remote;
mod request;
mod resource;
mod step_up;
mod token;
mod verifier;

pub use tokenwheel_jose::Algorithm;

pub use crate::builder::Builder;
pub use crate::clock::Clock;
pub use crate::error::{BuildError, VerifyError};
pub use crate::layer::{VerifierLayer, VerifierService};
pub use crate::resource::ResourceMetadata;
pub use crate::token::AccessToken;
pub use crate::verifier::Verifier;

/// Compiles the guide's example.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Guide;
