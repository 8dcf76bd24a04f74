//! How client settings, scope definitions and the branding are written.
//!
//! Every version refuses such a record if it has a field that the version does not know, since that may
//! be a safeguard. So a field that the first release lacks is written only if it is not at its default,
//! and a record that uses nothing new stays readable to all.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokenwheel_core::branding::Branding;
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::scope::ScopeDefinition;

use crate::db::{Param, ToParam};

/// What the first release knows of a JSON object. These lists never change.
enum Released {
    /// The names of its fields, and what it knows within those that hold objects of ours.
    Fields(&'static str, &'static [(&'static str, Released)]),
    /// Any names, each with such a value.
    Map(&'static Released),
}

const CLIENT: Released = Released::Fields(
    "name type profile registration disabled redirect_uris post_logout_redirect_uris jwks jwks_uri scopes \
     default_scopes added_scopes scope_defaults allow_privileged wallet custodian user_tokens reference_ttl \
     audiences grant_types handoff_ttl handoff_from exchange_from resource_server consent login_url allow_sign_up \
     rotation grace_seconds attempt_keys on_reuse on_permission_change access_token_format access_token_alg \
     id_token_alg access_token_ttl refresh_idle_ttl refresh_max_ttl access_token_margin require_app_key \
     forbid_never_issued_tokens require_state require_pkce require_pushed_requests require_dpop require_dpop_nonce \
     require_basic_to_refresh client_id_optional credentials_in_url comma_separated_scopes redirect_uri_at_exchange",
    &[
        ("scope_defaults", Released::Map(&SCOPE)),
        ("custodian", Released::Fields("type environment display_name api_url", &[])),
    ],
);
const SCOPE: Released = Released::Fields(
    "description user_kind required privileged attributes verification",
    &[("verification", Released::Fields("name details_scope", &[]))],
);
const BRANDING: Released = Released::Fields("name accent_color background_color logo", &[]);

macro_rules! stored_as {
    ($($type:ty: $released:expr),*) => {$(
        impl ToParam for $type {
            const NULL: Param<'static> = Param::Text(None);
            fn to_param(&self) -> Param<'_> {
                // A value that has no JSON form becomes a null, which the column refuses.
                Param::Text(stored_form(self, &$released).map(|json| json.to_string().into()))
            }
        }
    )*};
}

stored_as!(ClientSettings: CLIENT, ScopeDefinition: SCOPE, Branding: BRANDING);

/// A field is at its default if the record reads back the same without it.
fn stored_form<T: Serialize + DeserializeOwned>(record: &T, released: &Released) -> Option<Value> {
    let whole = serde_json::to_value(record).ok()?;
    let mut stored = whole.clone();
    for path in added_fields(&whole, released) {
        let (field, parents) = path.split_first()?;
        let mut without = stored.clone();
        let parent = parents.iter().rev().try_fold(&mut without, |value, name| value.get_mut(name))?;
        parent.as_object_mut()?.remove(*field);
        if T::deserialize(&without).and_then(serde_json::to_value).is_ok_and(|read_back| read_back == whole) {
            stored = without;
        }
    }
    Some(stored)
}

/// The path to each field that the first release lacks, innermost name first.
fn added_fields<'a>(value: &'a Value, released: &Released) -> Vec<Vec<&'a str>> {
    let mut paths = Vec::new();
    for (name, value) in value.as_object().into_iter().flatten() {
        let within = match released {
            Released::Map(each) => Some(*each),
            Released::Fields(known, _) if !known.split(' ').any(|known| known == name) => {
                paths.push(vec![name.as_str()]);
                None
            }
            Released::Fields(_, nested) => nested.iter().find(|(field, _)| field == name).map(|(_, within)| within),
        };
        for mut path in within.map(|within| added_fields(value, within)).unwrap_or_default() {
            path.push(name);
            paths.push(path);
        }
    }
    paths
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::Deserialize;
    use serde_json::json;

    use super::*;

    /// A client's settings, as a later version might extend them.
    #[derive(Default, Serialize, Deserialize)]
    #[serde(default)]
    struct LaterClient {
        disabled: bool,
        require_passkey: bool,
        scope_defaults: BTreeMap<String, LaterScope>,
    }

    #[derive(Serialize, Deserialize)]
    struct LaterScope {
        required: bool,
        #[serde(default = "five")]
        limit: u32,
    }

    fn five() -> u32 {
        5
    }

    #[test]
    fn an_added_field_is_written_only_when_it_is_not_at_its_default() {
        let scopes = [("a", 5), ("b", 0)].map(|(name, limit)| (name.to_owned(), LaterScope { required: false, limit }));
        let mut client = LaterClient { scope_defaults: scopes.into(), ..LaterClient::default() };
        let mut expected = json!({
            "disabled": false,
            "scope_defaults": {"a": {"required": false}, "b": {"required": false, "limit": 0}},
        });
        assert_eq!(stored_form(&client, &CLIENT).unwrap(), expected);

        client.require_passkey = true;
        expected["require_passkey"] = true.into();
        assert_eq!(stored_form(&client, &CLIENT).unwrap(), expected);
    }
}
