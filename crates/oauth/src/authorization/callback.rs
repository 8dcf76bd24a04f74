//! The way back to the app: a redirect URI that is known to be the client's.

use tokenwheel_core::client::Client;
use tokenwheel_core::redirect;
use tokenwheel_core::registration::stays_on_device;
use tokenwheel_service::http::Params;
use tokenwheel_service::{ErrorCode, Issuer};
use url::Url;

use super::AuthorizationError;
use crate::authorization::UnsentError;

pub(super) const FORM_POST: &str = "form_post";

/// What the browser takes to the app.
#[derive(Clone)]
pub enum Answer {
    Redirect(String),
    /// OAuth 2.0 Form Post Response Mode §2.
    Post {
        uri: String,
        fields: Vec<(&'static str, String)>,
    },
}

pub struct Callback {
    pub uri: String,
    /// False if the request left it to the client's only one.
    pub(super) uri_given: bool,
    is_posted: bool,
    state: Option<String>,
    issuer: String,
    client_id: String,
    /// No operator has looked at the URI.
    self_asserted: bool,
}

impl Callback {
    /// RFC 6749 §4.1.2.1: if this fails, the user is told and the browser is not redirected.
    pub(super) fn verify(client: &Client, params: &Params, issuer: &Issuer) -> Result<Self, AuthorizationError> {
        let given = params.get("redirect_uri");
        let uri = match (given, client.settings.redirect_uris.as_slice()) {
            (_, []) => return Err(AuthorizationError::bad_request("this client has no registered redirect_uri")),
            // RFC 9700 §2.1.
            (Some(uri), registered) if registered.iter().any(|known| redirect::matches(known, uri)) => uri,
            (Some(_), _) => {
                return Err(AuthorizationError::bad_request("redirect_uri is not registered for this client"));
            }
            // RFC 6749 §3.1.2.3.
            (None, [only]) => only.as_str(),
            (None, _) => {
                return Err(AuthorizationError::bad_request("redirect_uri is missing, and this client has several"));
            }
        };
        Ok(Self {
            uri: uri.to_owned(),
            uri_given: given.is_some(),
            is_posted: params.get("response_mode") == Some(FORM_POST) && takes_forms(uri),
            state: params.get("state").map(str::to_owned),
            issuer: issuer.as_str().to_owned(),
            client_id: client.id.clone(),
            self_asserted: client.settings.registration.is_self_asserted(),
        })
    }

    pub(super) fn with(&self, answer: &[(&'static str, &str)]) -> Answer {
        let state = self.state.as_deref().map(|state| ("state", state));
        // RFC 9207 §2.
        let fields = answer.iter().copied().chain(state).chain([("iss", self.issuer.as_str())]);
        if self.is_posted {
            return Answer::Post {
                uri: self.uri.clone(),
                fields: fields.map(|(name, value)| (name, value.to_owned())).collect(),
            };
        }
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        // This works on the text, so the registered query stays as it is (RFC 6749 §3.1.2).
        let separator = match self.uri.split_once('?') {
            None => "?",
            Some((_, registered)) if registered.is_empty() || registered.ends_with('&') => "",
            Some(_) => "&",
        };
        // Every decoder reads %20 as a space. Some, such as iOS's, leave a plus as it is.
        Answer::Redirect(format!("{}{separator}{}", self.uri, query.replace('+', "%20")))
    }

    /// RFC 6749 §4.1.2.1.
    pub fn refuse(&self, code: ErrorCode, cause: &str) -> AuthorizationError {
        let description = code.because(cause.to_owned()).description();
        let error: &str = code.into();
        let answer = self.with(&[("error", error), ("error_description", &description)]);
        // RFC 9700 §4.11.2: anybody can register a phishing site, and then cause an error on purpose.
        if !self.self_asserted || stays_on_device(&self.uri) {
            return AuthorizationError::ToApp(answer);
        }
        let fault = (code != ErrorCode::AccessDenied).then(|| format!("{error}: {description}"));
        AuthorizationError::Unsent(Box::new(UnsentError {
            client_id: self.client_id.clone(),
            answer,
            destination: self.destination(),
            fault,
        }))
    }

    /// Where the user will land, in words that they can check.
    pub fn destination(&self) -> String {
        const THIS_DEVICE: &str = "an app on this device";
        let Ok(url) = Url::parse(&self.uri) else { return THIS_DEVICE.to_owned() };
        let host = url.host_str().unwrap_or_default();
        match url.scheme() {
            "http" | "https" if !stays_on_device(&self.uri) => host.to_owned(),
            _ if !self.self_asserted => THIS_DEVICE.to_owned(),
            "http" | "https" => format!("{THIS_DEVICE} ({host})"),
            // Some schemes make a browser open a site, so none is taken on trust.
            _ => format!("the app that opens {}", self.uri.split('?').next().unwrap_or_default()),
        }
    }
}

/// A browser cannot post to an app's own scheme.
pub(super) fn takes_forms(uri: &str) -> bool {
    Url::parse(uri).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
}
