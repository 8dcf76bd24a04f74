//! Named text parameters, from a query or from a body in any form that clients send.
//!
//! The fuzz targets compile this file and `body.rs` too, so the two use nothing else of this crate.

use std::fmt;

use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;

use super::BodyError;

const MAX_PARAMS: usize = 1000;

/// Parameters in the order sent. One with an empty value counts as not sent (RFC 6749 §3.1).
///
/// It has no `Debug`, because values can be secrets.
#[derive(Clone, Default)]
pub struct Params(Vec<(String, String)>);

impl Params {
    pub fn from_query(query: &str) -> Result<Self, BodyError> {
        Self::from_form(query.as_bytes())
    }

    /// The content decides between JSON and a form, because clients often label one as the other.
    pub async fn from_body(headers: &HeaderMap, body: Bytes) -> Result<Self, BodyError> {
        let media_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let is = |name: &str| media_type.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name));
        if headers.get(header::CONTENT_ENCODING).is_some_and(|coding| coding == "gzip" || coding == "deflate") {
            return Err(malformed("the request body must not be compressed"));
        }
        if is("multipart/form-data") {
            return Self::from_multipart(media_type, body).await;
        }
        let text = body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&body).trim_ascii();
        let labelled_json = is("application/json") && !text.is_empty() && !text.contains(&b'=');
        if text.starts_with(b"{") || labelled_json { Self::from_json(text) } else { Self::from_form(text) }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find_map(|(key, value)| (key == name).then_some(value))
    }

    /// Every value of a parameter that may be repeated.
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.iter().filter_map(move |(key, value)| (key == name).then_some(value))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The first name sent twice (RFC 6749 §3.1), apart from those that may be (RFC 8707 §2).
    pub fn repeated(&self) -> Option<&str> {
        let is_repeat = |index: usize, name: &str| self.0[..index].iter().any(|(earlier, _)| earlier == name);
        self.iter().enumerate().find_map(|(index, (name, _))| {
            (!matches!(name, "resource" | "audience") && is_repeat(index, name)).then_some(name)
        })
    }

    /// Adds a value for `name`, unless one was sent.
    pub fn default_to(&mut self, name: &str, value: &str) {
        self.fill_from(Self(vec![(name.to_owned(), value.to_owned())]));
    }

    /// Adds those of `others` that are not here already.
    pub fn fill_from(&mut self, others: Self) {
        let missing: Vec<_> = others.0.into_iter().filter(|(name, _)| self.get(name).is_none()).collect();
        self.0.extend(missing);
    }

    fn collect(pairs: impl IntoIterator<Item = (String, String)>) -> Result<Self, BodyError> {
        let pairs: Vec<_> = pairs.into_iter().filter(|(_, value)| !value.is_empty()).take(MAX_PARAMS + 1).collect();
        if pairs.len() > MAX_PARAMS {
            Err(malformed("the request has more than 1000 parameters"))
        } else {
            Ok(Self(pairs))
        }
    }

    fn from_form(form: &[u8]) -> Result<Self, BodyError> {
        match str::from_utf8(form) {
            // A refresh usually has nothing to decode, and the decoder works byte by byte.
            Ok(plain) if !plain.contains('%') && !plain.contains('+') => {
                let pairs = plain.split('&').filter_map(|pair| pair.split_once('='));
                Self::collect(pairs.map(|(name, value)| (name.to_owned(), value.to_owned())))
            }
            _ => Self::collect(form_urlencoded::parse(form).into_owned()),
        }
    }

    fn from_json(json: &[u8]) -> Result<Self, BodyError> {
        let mut deserializer = serde_json::Deserializer::from_slice(json);
        let members = deserializer.deserialize_map(Members).and_then(|members| deserializer.end().map(|()| members));
        let members = members.map_err(|error| {
            malformed(&format!("the body is not a JSON object: see line {} column {}", error.line(), error.column()))
        })?;
        Self::collect(
            members.into_iter().flat_map(|(name, value)| {
                json_values(&name, value).into_iter().map(move |value| (name.clone(), value))
            }),
        )
    }

    fn from_multipart(media_type: &str, body: Bytes) -> BoxFuture<'_, Result<Self, BodyError>> {
        Box::pin(async move {
            let broken = |_| malformed("the multipart body is malformed");
            let stream = futures_util::stream::iter([Ok::<_, std::convert::Infallible>(body)]);
            let mut parts = multer::Multipart::new(stream, multer::parse_boundary(media_type).map_err(broken)?);
            let mut pairs = Vec::new();
            while let Some(part) = parts.next_field().await.map_err(broken)? {
                pairs.push((part.name().unwrap_or_default().to_owned(), part.text().await.map_err(broken)?));
            }
            Self::collect(pairs)
        })
    }
}

/// What the same member would have been in a form.
fn json_values(name: &str, value: Value) -> Vec<String> {
    let text = |value: Value| match value {
        Value::Null => String::new(),
        Value::String(text) => text,
        other => other.to_string(),
    };
    match value {
        Value::Array(items) if name == "scope" => vec![items.into_iter().map(text).collect::<Vec<_>>().join(" ")],
        Value::Array(items) if matches!(name, "resource" | "audience") => items.into_iter().map(text).collect(),
        single => vec![text(single)],
    }
}

/// Keeps repeated keys, which a map would hide.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn malformed(cause: &str) -> BodyError {
    BodyError::Malformed(cause.to_owned())
}
