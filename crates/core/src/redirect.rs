//! Which redirect URIs may be registered, and which requests match them.

use std::borrow::Cow;

use url::{Host, Url};

use crate::Invalid;

/// Checks a redirect URI at registration.
pub fn check(uri: &str) -> Result<(), Invalid> {
    check_allowing(uri, false)
}

/// The same, but with `plain_http` a host on a private network needs no TLS.
pub(crate) fn check_allowing(uri: &str, plain_http: bool) -> Result<(), Invalid> {
    let refuse = |cause: &str| Err(Invalid(format!("redirect URI {uri:?} {cause}")));
    if uri.len() > 2000 || !uri.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\') {
        return refuse("must be at most 2000 ASCII characters, with spaces and the like percent-encoded");
    }
    // RFC 6749 §3.1.2: absolute, and without a fragment.
    let Ok(url) = Url::parse(uri) else {
        return refuse("is not an absolute URI");
    };
    if url.fragment().is_some() {
        return refuse("must not have a fragment");
    }
    if !url.username().is_empty() || url.password().is_some() {
        return refuse("must not hold a username or password");
    }
    if url.host_str().is_some_and(|host| host.contains('*')) {
        return refuse("must not hold a wildcard: redirect URIs are matched exactly");
    }
    match url.scheme() {
        // A browser reads `https:path` as relative to the page it is on.
        "http" | "https" if !uri[url.scheme().len()..].starts_with("://") => refuse("is not an absolute URI"),
        // RFC 9700 §2.6: plain HTTP only on loopback.
        "http" if is_loopback(&url) => Ok(()),
        "http" if !plain_http => {
            refuse("must use https, unless it is on loopback or an operator sets allow_plain_http")
        }
        "http" if !may_be_private(&url) => refuse("must use https, since its address is not on a private network"),
        "about" | "blob" | "data" | "file" | "ftp" | "javascript" | "vbscript" | "ws" | "wss" => {
            refuse("has a scheme that cannot receive a code safely")
        }
        _ => Ok(()),
    }
}

/// RFC 9700 §2.1: exact string comparison, except for an empty path and the port on loopback (RFC 8252 §7.3).
pub fn matches(registered: &str, requested: &str) -> bool {
    let (registered, requested) = (with_path(registered), with_path(requested));
    registered == requested
        || without_loopback_port(&registered).is_some_and(|parts| Some(parts) == without_loopback_port(&requested))
}

/// Whether both name the very same address.
pub fn is_same(one: &str, other: &str) -> bool {
    with_path(one) == with_path(other)
}

/// RFC 3986 §6.2.3: an empty path is `/`, and URL libraries write it so.
fn with_path(uri: &str) -> Cow<'_, str> {
    let Some(rest) = uri.strip_prefix("https://").or_else(|| uri.strip_prefix("http://")) else { return uri.into() };
    let (origin, rest) = uri.split_at(uri.len() - rest.len() + rest.find(['/', '?']).unwrap_or(rest.len()));
    if rest.starts_with('/') { uri.into() } else { format!("{origin}/{rest}").into() }
}

/// Where a name leads is known only to the operator. 100.64.0.0/10 is shared address space, which VPNs use.
fn may_be_private(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_private() || matches!(address.octets(), [100, 64..=127, ..]),
        Some(Host::Ipv6(address)) => address.is_unique_local(),
        name => name.is_some(),
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// What stands before and after the port. This works on the text, so nothing is normalised away.
fn without_loopback_port(uri: &str) -> Option<(&str, &str)> {
    let (origin, mut rest) = ["http://127.0.0.1", "http://[::1]", "http://localhost"]
        .into_iter()
        .find_map(|origin| Some((origin, uri.strip_prefix(origin)?)))?;
    if let Some(port) = rest.strip_prefix(':') {
        rest = port.trim_start_matches(|c: char| c.is_ascii_digit());
        port[..port.len() - rest.len()].parse::<u16>().ok()?;
    }
    (rest.is_empty() || rest.starts_with(['/', '?'])).then_some((origin, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_takes_any_port_and_nothing_else() {
        let registered = "http://localhost/callback";
        assert!(matches(registered, "http://localhost:49152/callback"));
        assert!(matches("http://[::1]:80/cb?a=1", "http://[::1]:9/cb?a=1"));
        for other in [
            "http://localhost:49152/callback/",
            "http://localhost:49152/x/../callback",
            "http://localhost:49152/callback?x",
            "http://localhost:99999/callback",
            "http://localhost:/callback",
            "http://localhost:1@evil.example/callback",
            "http://localhost.evil.example/callback",
            "http://127.0.0.1:1/callback",
            "https://localhost:1/callback",
        ] {
            assert!(!matches(registered, other), "{other}");
        }
        assert!(!matches("https://app.example/cb", "https://app.example:444/cb"));
    }

    #[test]
    fn registration_refuses_what_could_leak_a_code() {
        for good in ["https://app.example/cb?x=1", "http://127.0.0.1/cb", "com.example.app:/cb", "myapp://cb"] {
            assert_eq!(check(good), Ok(()), "{good}");
        }
        for bad in [
            "/cb",
            "https:cb",
            "http://app.example/cb",
            "https://app.example/cb#x",
            "https://*.example/cb",
            "https://a@app.example/",
            "JavaScript:alert(1)",
            "https://app.example/a b",
            "https://app.example\\@evil.example",
        ] {
            assert!(check(bad).is_err(), "{bad}");
        }
    }
}
