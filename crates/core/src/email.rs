//! A user's e-mail address. It is the attribute `email`, and `email_verified` says whether they have shown it to be theirs.

use crate::user::{User, username_key};

/// The form in which addresses are compared. Only ASCII is folded: Unicode's rules would make one mailbox of
/// two, such as those with a dotless i or the Kelvin sign.
pub fn email_key(address: &str) -> String {
    address.trim().to_ascii_lowercase()
}

impl User {
    pub fn email(&self) -> Option<&str> {
        let is_usable = |address: &&str| (1..=254).contains(&address.len()) && !address.contains(char::is_control);
        self.attributes.get("email")?.as_str().map(str::trim).filter(is_usable)
    }

    /// Only the JSON boolean counts, because users can type text into attributes.
    pub fn verified_email(&self) -> Option<&str> {
        self.email().filter(|_| self.attributes.get("email_verified").is_some_and(|flag| *flag == true))
    }

    pub fn has_verified(&self, address: &str) -> bool {
        self.verified_email().is_some_and(|own| email_key(own) == email_key(address))
    }

    pub fn set_verified_email(&mut self, address: &str) {
        self.attributes.insert("email".to_owned(), address.into());
        self.attributes.insert("email_verified".to_owned(), true.into());
    }

    /// The address that the username could be mistaken for, unless it is the user's own.
    pub fn address_in_username(&self) -> Option<String> {
        self.username.as_deref().map(username_key).filter(|key| key.contains('@') && !self.has_verified(key))
    }

    /// Whether the user can sign in here with no upstream provider. Only such a user is mailed a reset link, or let in
    /// by a passkey alone, so that somebody who was removed upstream cannot come back by either.
    pub fn has_own_password(&self) -> bool {
        self.username.is_some() && self.password_hash.is_some()
    }
}
