//! Tokenwheel's rules: token formats, rotation, scopes, PKCE, consent, exchange and client policy.
//!
//! Nothing here does I/O, reads a clock or is async. Time is always an argument.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

pub mod access;
pub mod attempt;
pub mod audience;
pub mod bearer;
pub mod branch;
pub mod branding;
pub mod caller;
pub mod chosen;
pub mod claims;
pub mod client;
pub mod commas;
pub mod consent;
pub mod email;
pub mod encoding;
pub mod exchange;
pub mod id;
pub mod keys;
pub mod methods;
pub mod openid;
pub mod pkce;
pub mod redirect;
pub mod registration;
pub mod rights;
pub mod rotation;
pub mod scope;
pub mod secret;
pub mod session;
pub mod sharing;
pub mod time;
pub mod token;
pub mod totp;
pub mod user;
pub mod wallet;
pub mod withheld;

/// A value that breaks a rule. The text names the cause and is safe to show to whoever sent it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    pub fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }

    /// Fails with `cause` unless `holds`.
    pub fn unless(holds: bool, cause: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(cause)) }
    }

    /// Checks a one-line name or label.
    pub fn check_text(field: &str, text: &str, max_chars: usize) -> Result<(), Self> {
        let fault = if text.trim().is_empty() {
            "must not be empty".to_owned()
        } else if text.chars().count() > max_chars {
            format!("must be at most {max_chars} characters")
        } else if text.chars().any(char::is_control) {
            "must not contain control characters".to_owned()
        } else {
            return Ok(());
        };
        Err(Self(format!("{field} {fault}")))
    }

    /// Checks an id that becomes a path segment of the admin API and the value of a header.
    pub fn check_id(field: &str, id: &str) -> Result<(), Self> {
        Self::check_text(field, id, 255)?;
        if id.trim() != id {
            return Err(Self(format!("{field} must not start or end with a space")));
        }
        if id == "." || id == ".." {
            return Err(Self(format!("{field} cannot be '{id}', which a URL path cannot hold")));
        }
        Ok(())
    }
}
