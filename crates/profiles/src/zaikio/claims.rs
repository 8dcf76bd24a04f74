//! An access token's claims as the vendor's verifier reads them.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::token::AccessClaims;
use tokenwheel_core::user::UserKind;

use crate::uuid;

/// The verifier reads `Person/a>Organization/b` as the organization `b`, so an id must not be able to spell that.
const ESCAPED_IN_ID: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

pub(super) fn respell(
    claims: &mut AccessClaims,
    client: &ClientSettings,
    user: Option<UserKind>,
) -> Map<String, Value> {
    // The vendor's client keeps it in a column of the type `uuid`.
    claims.jti = uuid::named(&claims.jti);
    let kind = match user {
        Some(UserKind::Person) => "Person",
        Some(UserKind::Institution) => "Organization",
        // A client's id could be some organization's too.
        None => "App",
    };
    Map::from_iter([
        ("sub".to_owned(), format!("{kind}/{}", utf8_percent_encode(&claims.sub, ESCAPED_IN_ID)).into()),
        ("scope".to_owned(), claims.scope.split_ascii_whitespace().collect()),
        ("aud".to_owned(), name_first(&client.name, claims.aud.names())),
    ])
}

/// The vendor's libraries take the first audience for the app's name.
pub(super) fn name_first(name: &str, audiences: &[String]) -> Value {
    [name].into_iter().chain(audiences.iter().map(String::as_str).filter(|audience| *audience != name)).collect()
}
