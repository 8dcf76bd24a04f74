//! What a Keycloak realm restricts for all its users and clients.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use serde_json::Value;
use tokenwheel_core::openid::OFFLINE_ACCESS;

use super::super::kind::Record;
use super::super::remarks::Remarks;
use super::account::Account;
use super::fields::{Fields, text_of};

#[derive(Default)]
pub struct Realm {
    name: String,
    /// Each file of users names its realm too, and says no more of it.
    pub has_settings: bool,
    pub federated_users: usize,
    is_disabled: bool,
    verifies_email: bool,
    /// Keycloak gives these only to the holder of one of their roles.
    scopes_with_roles: BTreeSet<String>,
    left_out: BTreeSet<&'static str>,
}

impl Realm {
    pub fn read(mut fields: Fields<'_>) -> Result<Self, String> {
        let mut mappings = fields.list("scopeMappings")?;
        mappings.extend(fields.object("clientScopeMappings")?.values().filter_map(Value::as_array).flatten().cloned());
        let with_roles = mappings.iter().filter(|mapping| !mapping["roles"][0].is_null());
        // Its role is one of the defaults, which every user has.
        let scopes =
            with_roles.filter_map(|mapping| text_of(&mapping["clientScope"])).filter(|name| name != OFFLINE_ACCESS);

        let mut left_out = BTreeSet::new();
        if fields.text("browserFlow")?.is_some_and(|flow| flow != "browser") {
            left_out.insert("a realm's own sign-in flow, which may have asked for more than a password");
        }
        let policies = fields.object("clientPolicies")?.remove("policies").unwrap_or_default();
        if policies.as_array().into_iter().flatten().any(|policy| policy["enabled"] == true) {
            left_out.insert("a realm's client policies, which may have required more of its clients");
        }
        Ok(Self {
            name: fields.text("realm")?.unwrap_or_default(),
            has_settings: fields.has("enabled"),
            federated_users: fields.list("federatedUsers")?.len(),
            is_disabled: fields.flag("enabled")? == Some(false),
            verifies_email: fields.flag("verifyEmail")? == Some(true),
            scopes_with_roles: scopes.collect(),
            left_out,
        })
    }

    pub fn merge(mut self, earlier: Option<Self>) -> Result<Self> {
        if let Some(earlier) = earlier {
            ensure!(
                earlier.name == self.name,
                "the realms {} and {} would be mixed: give the files of one, or export it with --realm",
                earlier.name,
                self.name
            );
            self.has_settings |= earlier.has_settings;
            self.is_disabled |= earlier.is_disabled;
            self.verifies_email |= earlier.verifies_email;
            self.scopes_with_roles.extend(earlier.scopes_with_roles);
            self.left_out.extend(earlier.left_out);
        }
        Ok(self)
    }

    pub fn report(&self, remarks: &mut Remarks) {
        self.left_out.iter().for_each(|what| remarks.leave_out(what, Some(&self.name)));
    }

    pub fn restrict_user(&self, account: &mut Account) {
        account.is_disabled |= self.is_disabled;
        if self.verifies_email {
            account.require_verified_email();
        }
    }

    pub fn restrict_client(&self, client: &mut Record, remarks: &mut Remarks) {
        if self.is_disabled {
            client.insert("disabled".to_owned(), true.into());
        }
        let id = client.get("client_id").and_then(text_of);
        for field in ["scopes", "added_scopes"] {
            let Some(Value::Array(scopes)) = client.get_mut(field) else { continue };
            scopes.retain(|scope| {
                let restricted = scope.as_str().filter(|name| self.scopes_with_roles.contains(*name));
                if let Some(name) = restricted {
                    remarks.leave_out(&format!("the scope {name}, which only some roles were given"), id.as_deref());
                }
                restricted.is_none()
            });
        }
    }
}
