//! Rows of Supabase's table `auth.users`.

use super::Entry;
use super::account::{Account, LINKS, SECOND_FACTORS};
use super::fields::{Fields, names_of};

/// `role` is PostgreSQL's, and `confirmed_at` may be the phone's.
const UNUSED: &str = "instance_id aud role confirmed_at invited_at created_at updated_at last_sign_in_at \
    confirmation_token confirmation_sent_at recovery_token recovery_sent_at reauthentication_token \
    reauthentication_sent_at email_change email_change_token_new email_change_token_current email_change_sent_at \
    email_change_confirm_status phone_change phone_change_token phone_change_sent_at banned_reason identities";
/// It copies these into the metadata, where the user can change them.
const COPIES: [&str; 6] = ["sub", "iss", "provider_id", "email_verified", "phone_verified", "phone"];

pub fn read(mut fields: Fields<'_>) -> Result<Entry, String> {
    let id = fields.id("id")?.ok_or("id is missing: export every column of auth.users")?;
    // Its address is scrambled. The id is kept so that no token's import can make a new user of it.
    if fields.has_happened("deleted_at")? {
        let left_out = vec!["all but the id of deleted users, who are disabled".to_owned()];
        let (id, username) = (Some(id.clone()), Some(id));
        return Ok(Entry::Account(Box::new(Account {
            id,
            username,
            is_disabled: true,
            left_out,
            ..Account::default()
        })));
    }
    if fields.flag("is_anonymous")? == Some(true) {
        return Ok(Entry::LeftOut("anonymous users", Some(id)));
    }
    let has_email_column = fields.has("email_confirmed_at");
    let mut account = Account {
        id: Some(id),
        email: fields.text("email")?,
        is_email_verified: fields.has_happened("email_confirmed_at")?,
        password_hash: fields.text("encrypted_password")?,
        groups: fields.names("groups")?,
        ..Account::default()
    };
    // It stores a number without its plus.
    let phone = fields.text("phone")?.map(|number| format!("+{}", number.trim_start_matches('+')));
    if phone.as_ref().is_some_and(|number| !number[1..].bytes().all(|byte| byte.is_ascii_digit())) {
        return Err("phone holds more than digits: a spreadsheet may have changed it".to_owned());
    }
    // A password signs in there only with an address or a number that is confirmed. With no column, either may be.
    let has_phone_column = fields.has("phone_confirmed_at");
    let is_phone_confirmed = fields.has_happened("phone_confirmed_at")?;
    let may_use_email = account.is_email_verified || !has_email_column;
    let may_use_phone = phone.is_some() && (is_phone_confirmed || !has_phone_column);
    account.username = phone.clone().filter(|_| account.email.is_none() || !may_use_email && may_use_phone);
    account.set_phone(phone, is_phone_confirmed);

    // The second names are those of its admin API.
    let mut own = fields.object("raw_user_meta_data")?;
    own.extend(fields.object("user_metadata")?);
    own.retain(|name, _| !COPIES.contains(&name.as_str()));
    for (theirs, ours) in [("full_name", "name"), ("avatar_url", "picture")] {
        if let Some(value) = own.remove(theirs) {
            own.entry(ours).or_insert(value);
        }
    }
    account.add_own_attributes(own);

    let mut metadata = fields.object("raw_app_meta_data")?;
    metadata.extend(fields.object("app_metadata")?);
    let mut providers = names_of("providers", metadata.remove("providers"))?;
    providers.extend(names_of("provider", metadata.remove("provider"))?);
    let is_sso_user = fields.flag("is_sso_user")? == Some(true);
    let is_linked = is_sso_user || providers.iter().any(|name| name != "email" && name != "phone");
    account.leave_out_if(is_linked, LINKS);
    if !may_use_email && !may_use_phone {
        // A project can let in a provider's users whose address is not confirmed, or who have none.
        if !(is_linked && fields.has_happened("last_sign_in_at")?) {
            account.disable_as_unconfirmed();
        } else if account.password_hash.is_some() {
            account.leave_out_password("passwords that did not sign in, since the address is not confirmed");
        }
    }
    account.add_app_metadata(metadata, &fields)?;
    account.leave_out_if(fields.take("factors").is_some(), SECOND_FACTORS);
    fields.discard(UNUSED);
    account.finish(fields)
}
