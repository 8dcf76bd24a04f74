//! Our cookies: out of scripts' reach, not sent with other sites' forms.

use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use cookie::{Cookie, SameSite};
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;
use tokenwheel_service::Issuer;

/// The cookies of ours that a request carries, by their short names.
pub(crate) struct Cookies {
    secure: bool,
    /// Browsers keep cookies by host alone. For an issuer with a port or a path, this ends the names of its own.
    suffix: Option<String>,
    received: Vec<(String, String)>,
}

impl Cookies {
    pub(crate) fn of(headers: &HeaderMap, issuer: &Issuer) -> Self {
        let secure = issuer.url().scheme() == "https";
        let mut received = Vec::new();
        for line in headers.get_all(header::COOKIE) {
            // Another program's cookie on this host may hold any bytes, and must not hide ours.
            for cookie in Cookie::split_parse(String::from_utf8_lossy(line.as_bytes())).flatten() {
                if let Some(name) = cookie.name().strip_prefix(name_prefix(secure)) {
                    received.push((name.to_owned(), cookie.value().to_owned()));
                }
            }
        }
        let shares_host = issuer.url().port().is_some() || !issuer.path_prefix().is_empty();
        let suffix = shares_host.then(|| hex(&Digest::sha256(issuer.as_str().as_bytes()).0[..4]));
        Self { secure, suffix, received }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.own_name(name).and_then(|own| self.exactly(&own)).or_else(|| self.exactly(name))
    }

    /// The value that the browser will hold once it has taken `response`.
    pub(crate) fn after(&self, response: &Response, name: &str) -> Option<String> {
        let full_name = format!("{}{}", name_prefix(self.secure), self.own_name(name).as_deref().unwrap_or(name));
        let lines = response.headers().get_all(header::SET_COOKIE).iter();
        match lines
            .filter_map(|line| Cookie::parse(line.to_str().ok()?).ok())
            .rfind(|cookie| cookie.name() == full_name)
        {
            Some(cookie) => Some(cookie.value().to_owned()).filter(|value| !value.is_empty()),
            None => self.get(name).map(str::to_owned),
        }
    }

    fn own_name(&self, name: &str) -> Option<String> {
        self.suffix.as_ref().map(|suffix| format!("{name}_{suffix}"))
    }

    /// Release 0.1.0 knows only the plain name. So that is written too, unless another server may be using it.
    fn names_to_write(&self, name: &str) -> Vec<String> {
        let Some(own) = self.own_name(name) else { return vec![name.to_owned()] };
        let is_free = self.exactly(name).is_none_or(|plain| Some(plain) == self.exactly(&own));
        is_free.then(|| name.to_owned()).into_iter().chain([own]).collect()
    }

    fn exactly(&self, name: &str) -> Option<&str> {
        self.iter().find_map(|(found, value)| (found == name).then_some(value))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.received.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Until the browser closes.
    pub(crate) fn set(&self, response: &mut Response, name: &str, value: &str) {
        for name in self.names_to_write(name) {
            self.set_unique(response, &name, value);
        }
    }

    /// The same, for a name that is random, and so no other server's.
    pub(crate) fn set_unique(&self, response: &mut Response, name: &str, value: &str) {
        append(response, &self.build(name, value));
    }

    pub(crate) fn set_lasting(&self, response: &mut Response, name: &str, value: &str, days: i64) {
        for name in self.names_to_write(name) {
            let mut cookie = self.build(&name, value);
            cookie.set_max_age(cookie::time::Duration::days(days));
            append(response, &cookie);
        }
    }

    pub(crate) fn remove(&self, response: &mut Response, name: &str) {
        self.set_lasting(response, name, "", 0);
    }

    fn build<'a>(&self, name: &str, value: &'a str) -> Cookie<'a> {
        Cookie::build((format!("{}{name}", name_prefix(self.secure)), value))
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.secure)
            .build()
    }
}

/// Browsers let no other host, not even a sibling subdomain, set a `__Host-` cookie for us.
fn name_prefix(secure: bool) -> &'static str {
    if secure { "__Host-tw_" } else { "tw_" }
}

fn append(response: &mut Response, cookie: &Cookie<'_>) {
    if let Ok(mut value) = HeaderValue::try_from(cookie.to_string()) {
        value.set_sensitive(true);
        response.headers_mut().append(header::SET_COOKIE, value);
    }
}
