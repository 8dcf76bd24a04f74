//! Authorization requests (RFC 6749 §4.1.1): how one is checked, stored and answered. The pages ask the user.
//!
//! A request travels through the pages as its own query string and is checked again at each
//! step, so tabs share no state and a changed client takes effect at once.

mod allowed;
mod callback;
mod code;
mod device;
mod error;
mod host_login;
mod params;
mod pushed;
mod request;
mod sealed_query;
mod unfinished;

pub(crate) use self::allowed::ActingPerson;
pub use self::allowed::Allowed;
pub use self::callback::{Answer, Callback};
pub use self::code::reissue_code;
pub use self::device::{DEVICE_DENIED_ROUTE, WaitingDevice};
pub use self::error::{AuthorizationError, UnsentError};
pub use self::host_login::{HOST_RETURN_ROUTE, LoginChallenge, LoginVerifier, host_login_page};
pub use self::params::Prompt;
pub(crate) use self::params::login_scope;
pub(crate) use self::pushed::PushedRequest;
pub use self::request::{AuthorizationRequest, find_client};
pub use self::sealed_query::SealedQuery;
pub use self::unfinished::UnfinishedLogins;

pub const ROUTE: &str = "/oauth/authorize";
