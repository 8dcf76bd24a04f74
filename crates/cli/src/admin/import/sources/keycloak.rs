//! A Keycloak realm and its users.

use anyhow::{Result, ensure};
use serde_json::Value;

use super::account::{Account, LINKS, SECOND_FACTORS};
use super::fields::Fields;
use super::{Entry, keycloak_passwords};

const UNUSED: &str = "createdTimestamp disableableCredentialTypes notBefore clientConsents access userProfileMetadata";
/// Every user has these, from before there was one role for all defaults.
const DEFAULT_ROLES: [&str; 2] = ["offline_access", "uma_authorization"];

pub struct Realm {
    name: String,
    pub is_disabled: bool,
    pub federated_users: usize,
}

impl Realm {
    /// Each file of users names its realm too.
    pub fn read(mut fields: Fields<'_>) -> Result<Self, String> {
        Ok(Self {
            name: fields.text("realm")?.unwrap_or_default(),
            is_disabled: fields.flag("enabled")? == Some(false),
            federated_users: fields.list("federatedUsers")?.len(),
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
            self.is_disabled |= earlier.is_disabled;
        }
        Ok(self)
    }
}

pub fn read_user(mut fields: Fields<'_>) -> Result<Entry, String> {
    let username = fields.text("username")?;
    if fields.take("serviceAccountClientId").is_some() {
        return Ok(Entry::LeftOut("service accounts, since an app needs no user here", username));
    }
    let mut account = Account {
        id: fields.id("id")?,
        username,
        email: fields.text("email")?,
        is_email_verified: fields.flag("emailVerified")? == Some(true),
        // Its own import takes a user with no `enabled` as disabled.
        is_disabled: fields.flag("enabled")? != Some(true),
        // Whole paths, as its tokens have them by default.
        groups: fields.names("groups")?,
        ..Account::default()
    };
    if account.username.is_none() && account.email.is_none() {
        return Err("username is missing".to_owned());
    }
    account.take_attributes(&mut fields, &[("firstName", "given_name"), ("lastName", "family_name")])?;
    let mut attributes = fields.object("attributes")?;
    for value in attributes.values_mut() {
        // Each is a list, even of one.
        if let Some([one]) = value.as_array_mut().map(Vec::as_mut_slice) {
            *value = one.take();
        }
    }
    account.add_own_attributes(attributes);

    for credential in fields.list("credentials")? {
        match credential["type"].as_str() {
            Some("password") if account.password_hash.is_none() => {
                account.password_hash = keycloak_passwords::hash_of(&credential)?;
                account.leave_out_if(
                    account.password_hash.is_none(),
                    "passwords that are not hashed with argon2 or PBKDF2",
                );
            }
            Some("password" | "password-history") => {}
            _ => account.leave_out_if(true, SECOND_FACTORS),
        }
    }
    account.leave_out_if(fields.flag("totp")? == Some(true), SECOND_FACTORS);
    account.leave_out_if(fields.take("federatedIdentities").is_some(), LINKS);
    let is_federated = fields.take("federationLink").is_some();
    account.leave_out_if(is_federated, "links to LDAP or another store, which can no longer disable the user");
    account.leave_out_if(fields.take("requiredActions").is_some(), "required actions, such as a change of password");
    let is_default = |role: &String| role.starts_with("default-roles-") || DEFAULT_ROLES.contains(&role.as_str());
    let has_realm_roles = !fields.names("realmRoles")?.iter().all(is_default);
    let has_client_roles = fields.object("clientRoles")?.iter().any(is_for_an_app);
    account.leave_out_if(has_realm_roles || has_client_roles, "roles");
    fields.discard(UNUSED);
    account.finish(fields)
}

fn is_for_an_app((client, _roles): (&String, &Value)) -> bool {
    client != "account"
}
