//! The users of a Keycloak realm.

use serde_json::Value;

use super::account::{Account, LINKS, SECOND_FACTORS};
use super::fields::Fields;
use super::{Entry, keycloak_passwords};

const UNUSED: &str = "createdTimestamp disableableCredentialTypes notBefore clientConsents access userProfileMetadata";
/// Every user has these, from before there was one role for all defaults.
const DEFAULT_ROLES: [&str; 2] = ["offline_access", "uma_authorization"];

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

    let mut is_temporary = false;
    for credential in fields.list("credentials")? {
        match credential["type"].as_str() {
            Some("password") if account.password_hash.is_none() => {
                is_temporary = credential["temporary"] == true;
                account.password_hash = keycloak_passwords::hash_of(&credential)?;
                if account.password_hash.is_none() {
                    account.leave_out_password("passwords that are not hashed with argon2 or PBKDF2");
                }
            }
            Some("password" | "password-history") => {}
            _ => account.leave_out_if(true, SECOND_FACTORS),
        }
    }
    account.leave_out_if(fields.flag("totp")? == Some(true), SECOND_FACTORS);
    account.leave_out_if(fields.take("federatedIdentities").is_some(), LINKS);
    let is_federated = fields.take("federationLink").is_some();
    account.leave_out_if(is_federated, "links to LDAP or another store, which can no longer disable the user");
    for action in fields.names("requiredActions")? {
        match action.as_str() {
            "UPDATE_PASSWORD" => is_temporary = true,
            "VERIFY_EMAIL" => account.require_verified_email(),
            "CONFIGURE_TOTP" => account.leave_out_if(true, "demands to set up TOTP, so a password alone signs in"),
            _ => account.leave_out_if(true, "other required actions"),
        }
    }
    // Somebody else chose it or knows it, and nothing here would make the user change it.
    if is_temporary && account.password_hash.is_some() {
        account.leave_out_password("passwords that had to be changed. Give each user a reset link");
    }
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
