//! The two shapes of error that programs get: OAuth's, and the admin API's.

mod oauth;
mod problem;

pub use self::oauth::{ErrorCode, OAuthError};
pub use self::problem::Problem;
