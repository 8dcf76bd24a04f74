//! What every handler shares: state, settings, errors, parameters, metrics, outbound fetches and the outbox.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod app;
mod client_keys;
mod clock;
pub mod email_confirmation;
mod error;
mod feed_watch;
pub mod fetch;
pub mod guesses;
pub mod http;
mod issuer;
pub mod mail;
pub mod metrics;
pub mod outbox;
pub mod password_reset;
pub mod passwords;
pub mod profile;
pub mod routes;
mod secret_guesses;
pub mod settings;
mod tokens;

pub use crate::app::{App, Shared};
pub use crate::clock::{Clock, SystemClock};
pub use crate::error::{ErrorCode, OAuthError, Problem};
pub use crate::feed_watch::FeedWatch;
pub use crate::issuer::Issuer;
pub use crate::secret_guesses::{SecretGuesses, is_guessable};
pub use crate::tokens::Tokens;
