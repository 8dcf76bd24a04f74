//! `/users/me`: what a token's scopes share of its user, in Fractal's shape.

use std::collections::BTreeSet;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde_json::{Map, Value, json};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::scope::{ScopeRules, ScopeSet};
use tokenwheel_core::sharing::{Disclosure, VerificationStatus};
use tokenwheel_core::user::UserKind;
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::{App, OAuthError};

use super::{PROFILE, scopes};
use crate::user_token::{GenuineToken, challenge, revoked};
use crate::uuid;

pub(super) async fn users_me(State(app): State<App>, headers: HeaderMap) -> Response {
    describe(&app, &headers).await.unwrap_or_else(|error| challenge(&error, &error.body()))
}

async fn describe(app: &App, headers: &HeaderMap) -> Result<Response, OAuthError> {
    let GenuineToken { catalog, client, claims } =
        GenuineToken::of(app, headers, &PROFILE).await?.use_for_user(app).await?;
    let user = app.store.user_details(&claims.sub).await?.ok_or_else(revoked)?;
    let shared = catalog.scopes.disclose(&ScopeSet::from_stored(claims.scope), &client.settings, &user);
    let me = Me {
        uid: &claims.sub,
        kind: user.standing.kind,
        shared: &shared,
        rules: &catalog.scopes,
        client: &client.settings,
    };
    Ok(uncached_json(StatusCode::OK, &me.body()))
}

struct Me<'a> {
    uid: &'a str,
    kind: UserKind,
    shared: &'a Disclosure,
    rules: &'a ScopeRules,
    client: &'a ClientSettings,
}

impl Me<'_> {
    /// A member is there exactly if a scope allows it.
    fn body(&self) -> Value {
        let Disclosure { scope, attributes, .. } = self.shared;
        let mut body = json!({});
        if scope.contains(scopes::UID) {
            body["uid"] = self.uid.into();
        }
        if scopes::EMAIL.iter().any(|name| scope.contains(name)) {
            body["emails"] = attributes.get("email").into_iter().map(|address| json!({"address": address})).collect();
        }
        for (member, name) in [("person", scopes::FULL_NAME), ("institution", scopes::COMPANY_NAME)] {
            if let Some(values) = self.values(name) {
                body[member] = values.into();
            }
        }
        let levels: BTreeSet<&str> = scope.iter().filter_map(scopes::level_of).collect();
        let wallets: Vec<_> =
            levels.iter().filter(|level| level.starts_with("wallet")).filter_map(|level| self.details(level)).collect();
        if !wallets.is_empty() {
            body["wallets"] = wallets.iter().filter_map(|details| self.wallet(details)).collect();
        }
        if !levels.is_empty() {
            body["verification_cases"] = levels.iter().filter_map(|level| self.case(level)).collect();
        }
        body
    }

    fn case(&self, level: &str) -> Option<Value> {
        let (credential, details) = (self.shared.verifications.get(level), self.details(level));
        if credential.is_none() && details.as_ref().is_none_or(Map::is_empty) {
            return None;
        }
        let status = credential.map(|status| if *status == VerificationStatus::Pending { "pending" } else { "done" });
        let id = self.id("case", level);
        Some(json!({"id": id, "level": level, "status": status, "credential": credential, "details": details}))
    }

    fn wallet(&self, details: &Map<String, Value>) -> Option<Value> {
        let (address, currency) = (details.get("wallet_address")?, details.get("wallet_currency"));
        let id = self.id("wallet", &json!([address, currency]).to_string());
        Some(json!({"id": id, "address": address, "currency": currency}))
    }

    /// Every wallet add-on gives its address and currency under the same two names.
    fn details(&self, level: &str) -> Option<Map<String, Value>> {
        let mut details = self.values(&scopes::details_scope(level))?;
        if let Some(chain) = scopes::chain(level)
            && let Some(address) = details.remove(chain.attribute)
        {
            details.insert("wallet_address".to_owned(), address);
            details.insert("wallet_currency".to_owned(), chain.currency.into());
        }
        Some(details)
    }

    /// The shared attributes of one scope, if the token holds it.
    fn values(&self, scope: &str) -> Option<Map<String, Value>> {
        let names = self.rules.meaning(scope, self.client).attributes(self.kind).iter();
        let values = names.filter_map(|name| Some((name.clone(), self.shared.attributes.get(name)?.clone())));
        self.shared.scope.contains(scope).then(|| values.collect())
    }

    /// It is the same at every call.
    fn id(&self, kind: &str, name: &str) -> String {
        uuid::named(&format!("{kind}\n{}\n{name}", self.uid))
    }
}
