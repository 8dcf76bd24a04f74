//! Requests and answers in short, and the check that they are the ones that a step expects.

use anyhow::{Result, ensure};
use hyper::HeaderMap;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use serde_json::{Map, Value};

use crate::browser;

/// The fields worth a reader's time. Of a secret, only the end is shown, which is enough to tell one from another.
const PLAIN: [&str; 15] = [
    "grant_type",
    "scope",
    "username",
    "decision",
    "client_id",
    "subject",
    "custodianType",
    "sub",
    "uid",
    "full_name",
    "bearer",
    "error",
    "error_description",
    "errors",
    "_errors",
];
const SECRET: [&str; 9] = [
    "Bearer",
    "X-App-Key",
    "code",
    "reference",
    "token",
    "access_token",
    "refresh_token",
    "encrypted_body",
    "revoked_token_ids",
];
const LONGEST_VALUE: usize = 72;

pub struct Exchange {
    pub actor: String,
    /// The method and the path.
    pub request: String,
    pub sent: Value,
    pub status: u16,
    pub received: Value,
    pub is_lost: bool,
}

impl Exchange {
    /// An answer with fields gets a line of its own.
    pub fn text(&self) -> String {
        let (sent, received) = (in_short(&self.sent), in_short(&self.received));
        let gap = if received.is_empty() { " " } else { "\n            " };
        let lost = if self.is_lost { " (lost on the way)" } else { "" };
        format!("   {:<8} {}{sent}{gap}-> {}{received}{lost}", self.actor, self.request, self.status)
    }

    fn outcome(&self) -> String {
        let error = self.received["error"].as_str().map(|code| format!(" {code}")).unwrap_or_default();
        format!("{} {}{error}{}", self.request, self.status, if self.is_lost { " lost" } else { "" })
    }
}

/// Each of `expected` is a method, a path, a status, any OAuth error code, and `lost` if the answer was.
/// The browser's requests are left out, since the code exchange that follows shows whether they worked.
pub fn check(seen: &[Exchange], expected: &[&str]) -> Result<()> {
    let seen: Vec<_> = seen.iter().filter(|exchange| exchange.actor != browser::ACTOR).map(Exchange::outcome).collect();
    ensure!(seen == expected, "the answers should have been {expected:?}, but were {seen:?}");
    Ok(())
}

/// The fields of a form or of a JSON object, with the credentials in the headers.
pub fn fields_of(headers: &HeaderMap, body: &[u8]) -> Value {
    let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    let mut fields: Map<String, Value> = match header(CONTENT_TYPE.as_str()) {
        Some("application/x-www-form-urlencoded") => {
            url::form_urlencoded::parse(body).map(|(name, value)| (name.into(), value.into())).collect()
        }
        _ => serde_json::from_slice(body).unwrap_or_default(),
    };
    let token = header(AUTHORIZATION.as_str()).and_then(|value| value.strip_prefix("Bearer "));
    for (name, value) in [("Bearer", token), ("X-App-Key", header("x-app-key"))] {
        fields.extend(value.map(|value| (name.to_owned(), value.into())));
    }
    // RFC 6750 §3: an API may name its error only here.
    let challenged =
        header(WWW_AUTHENTICATE.as_str()).and_then(|value| value.split("error=\"").nth(1)?.split('"').next());
    if let Some(code) = challenged {
        fields.entry("error").or_insert(code.into());
    }
    fields.into()
}

fn in_short(fields: &Value) -> String {
    let plain = PLAIN.iter().filter_map(|name| {
        let value = fields.get(name)?;
        let value = value.pointer("/0/message").unwrap_or(value);
        let text = value.as_str().filter(|text| !text.contains(' ')).map_or_else(|| value.to_string(), str::to_owned);
        let cut = if text.chars().count() > LONGEST_VALUE { "..." } else { "" };
        Some(format!(" {name}={text:.LONGEST_VALUE$}{cut}"))
    });
    let secret = SECRET.iter().filter_map(|name| {
        let value = fields.get(name)?;
        let text = value.as_array().and_then(|list| list.last()).unwrap_or(value).as_str()?.trim_end_matches('=');
        Some(format!(" {name}=...{}", text.get(text.len().saturating_sub(4)..)?))
    });
    plain.chain(secret).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_step_fails_unless_each_answer_is_the_expected_one() {
        let refusal = |is_lost| Exchange {
            actor: "thief".into(),
            request: "POST /token".into(),
            sent: json!({"refresh_token": "tw_rt_secret-abcd"}),
            status: 400,
            received: json!({"error": "invalid_grant"}),
            is_lost,
        };
        let right = "POST /token 400 invalid_grant";
        check(&[refusal(false)], &[right]).unwrap();
        for wrong in [&["POST /token 200"][..], &["POST /token 400 invalid_client"], &[], &[right, right]] {
            assert!(check(&[refusal(false)], wrong).is_err(), "{wrong:?}");
        }
        assert!(check(&[refusal(true)], &[right]).is_err());
        assert_eq!(refusal(false).text().lines().next(), Some("   thief    POST /token refresh_token=...abcd"));
    }
}
