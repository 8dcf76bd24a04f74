//! Reads bodies, queries and path ids, with errors that name the field at fault.

use axum::body::{Bytes, to_bytes};
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use secrecy::SecretString;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};
use tokenwheel_core::Invalid;
use tokenwheel_service::http::{BodyError, read_body};
use tokenwheel_service::{App, Problem};

const LARGE_BODY_BYTES: usize = 2 << 20;

/// A parsed object takes some 700 bytes, however short its text.
const MAX_OBJECTS: usize = 50_000;

/// The members of a JSON object, not yet checked.
pub type Fields = Map<String, Value>;

/// A JSON object, whatever the `Content-Type` says: the admin token already rules out forged forms.
pub(crate) struct Body<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<App> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let body = read_body(request.into_body(), app.settings.read_timeout).await?;
        Ok(Self(typed(parse_object(&body)?.into())?))
    }
}

pub(super) fn parse_object(body: &[u8]) -> Result<Fields, Invalid> {
    match body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body).trim_ascii() {
        [] => Ok(Fields::new()),
        json => {
            serde_json::from_slice(json).map_err(|error| Invalid(format!("the body must be a JSON object: {error}")))
        }
    }
}

/// For a route that takes many records at once. It gives the text without a byte-order mark.
pub(super) async fn read_large_body(request: Request, app: &App) -> Result<Bytes, Problem> {
    let reading = tokio::time::timeout(app.settings.read_timeout, to_bytes(request.into_body(), LARGE_BODY_BYTES));
    let body = reading.await.map_err(|_| BodyError::TooSlow)?.map_err(|_| {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "the request body is larger than 2 MiB, or was cut short")
    })?;
    Invalid::unless(
        count_objects(&body) <= MAX_OBJECTS,
        "the body must hold at most 50000 objects in all: send smaller batches",
    )?;
    Ok(body.slice_ref(body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&body)))
}

/// Opening braces outside strings.
fn count_objects(json: &[u8]) -> usize {
    let (mut count, mut in_string, mut escaped) = (0, false, false);
    for &byte in json {
        count += usize::from(byte == b'{' && !in_string);
        in_string ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
    }
    count
}

/// The query string.
pub(crate) struct Query<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, Problem> {
        let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        Ok(Self(
            serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs))
                .map_err(|error| name_the_field("", &error))?,
        ))
    }
}

/// The variable in a route's path, or a tuple of them.
pub(crate) struct Id<T = String>(pub(crate) T);

impl<T: DeserializeOwned + Send> FromRequestParts<App> for Id<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let path = Path::from_request_parts(parts, app).await;
        path.map(|Path(id)| Self(id))
            .map_err(|_| Problem::bad_request("the id in the path is not percent-encoded UTF-8"))
    }
}

pub(crate) fn typed<T: DeserializeOwned>(json: Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(json).map_err(|error| name_the_field("", &error))
}

/// As [`typed`], from text. `place` is where that text stands in the request, if it is not the whole.
pub(crate) fn parse<'a, T: Deserialize<'a>>(json: &'a [u8], place: &str) -> Result<T, Invalid> {
    let mut text = serde_json::Deserializer::from_slice(json);
    let value = serde_path_to_error::deserialize(&mut text).map_err(|error| name_the_field(place, &error))?;
    text.end().map(|()| value).map_err(|error| Invalid(error.to_string()))
}

/// `current` with each of `changes` in place of the field of that name.
pub(crate) fn patched<T: Serialize + DeserializeOwned>(current: &T, changes: Fields) -> Result<T, Invalid> {
    let mut fields: Fields =
        serde_json::to_value(current).and_then(serde_json::from_value).map_err(|error| Invalid(error.to_string()))?;
    fields.extend(changes);
    typed(fields.into())
}

/// For a field that may be left out: null then means null, or is refused if `T` has none.
pub(crate) fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// For a secret in a request: the audit log may learn that it was sent, and no more.
pub(crate) fn redacted<S: Serializer>(_: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_none()
}

fn name_the_field<E: std::fmt::Display>(place: &str, error: &serde_path_to_error::Error<E>) -> Invalid {
    let cause = error.inner().to_string().replace("expected u32", "expected a whole number from 0 to 4294967295");
    match format!("{place}.{}", error.path()).trim_matches('.') {
        "" => Invalid(cause),
        field => Invalid(format!("{field}: {cause}")),
    }
}

/// Leaves `field` as it is if the request left it out.
pub(crate) fn set<T>(field: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *field = value;
    }
}
