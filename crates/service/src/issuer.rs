//! The server's public address. It comes from configuration, never from a request.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use tokenwheel_core::Invalid;
use tokenwheel_core::client::check_page_url;
use url::Url;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Issuer {
    /// Exactly as configured, because clients compare it as text (RFC 8414 §3.3).
    identifier: String,
    url: Url,
}

impl Issuer {
    /// `None` off loopback, where the listen address says nothing about the public one.
    pub fn of_listener(address: SocketAddr, tls: bool) -> Option<Self> {
        let scheme = if tls { "https" } else { "http" };
        format!("{scheme}://{address}").parse().ok().filter(|_| address.ip().is_loopback())
    }

    pub fn as_str(&self) -> &str {
        &self.identifier
    }

    /// The public URL of a route such as `/oauth/token`.
    pub fn endpoint(&self, route: &str) -> String {
        format!("{}{route}", self.identifier.trim_end_matches('/'))
    }

    /// The path that stands before every route: empty, or such as `/auth`.
    pub fn path_prefix(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    pub fn url(&self) -> &Url {
        &self.url
    }
}

impl FromStr for Issuer {
    type Err = Invalid;

    /// RFC 8414 §2: https, with no query or fragment.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let url = check_page_url("the issuer", text)?;
        let plain = |c: char| c.is_ascii_alphanumeric() || "-._~:/[]".contains(c);
        Invalid::unless(
            text.chars().all(plain) && text.contains("://"),
            "the issuer must be a plain ASCII URL with no query, fragment or username",
        )?;
        // Our links start with this path, and a browser reads `//name` as another host.
        Invalid::unless(!url.path().contains("//"), "the issuer's path must not hold two slashes in a row")?;
        Ok(Self { identifier: text.to_owned(), url })
    }
}

impl fmt::Display for Issuer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.identifier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_cannot_lead_to_another_host() {
        assert_eq!("https://id.example/auth/".parse::<Issuer>().unwrap().path_prefix(), "/auth");
        for text in ["https://id.example//auth", "https://id.example/.//auth"] {
            assert!(text.parse::<Issuer>().unwrap_err().0.contains("two slashes"));
        }
    }
}
