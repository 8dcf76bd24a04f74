//! What each message says. It is plain text, and every link starts with the issuer.

use tokenwheel_core::time::Timestamp;
use tokenwheel_store::AccountChange;

/// It has no `Debug`, because its text can hold a secret link.
pub(crate) struct Letter {
    pub(super) to: String,
    pub(super) subject: String,
    pub(super) text: String,
}

/// What all messages to one address share.
pub(crate) struct Letterhead<'a> {
    pub(crate) to: &'a str,
    /// The name of the service.
    pub(crate) brand: &'a str,
}

impl Letterhead<'_> {
    pub(crate) fn reset(&self, username: &str, url: &str) -> Letter {
        let brand = self.brand;
        self.letter(
            format!("Reset your {brand} password"),
            &[
                &format!("Somebody asked to reset the password of your {brand} account, \"{username}\". To choose a new one, open this link within an hour:"),
                url,
                "If that was not you, you need do nothing. Your password stays as it is.",
            ],
        )
    }

    pub(crate) fn invitation(&self, username: &str, url: &str) -> Letter {
        let brand = self.brand;
        self.letter(
            format!("You are invited to {brand}"),
            &[&format!("An account at {brand} is waiting for you, with the username \"{username}\". To choose its password, open this link within seven days:"), url],
        )
    }

    /// Anybody can have this sent to any address, so it holds no word of theirs, not even their username.
    pub(crate) fn confirmation(&self, url: &str) -> Letter {
        let brand = self.brand;
        self.letter(
            format!("Confirm your e-mail address for {brand}"),
            &[
                &format!("To confirm that this address belongs to your {brand} account, open this link within a day:"),
                url,
                "If you did not ask for this, you need do nothing.",
            ],
        )
    }

    pub(crate) fn notice(&self, username: &str, change: AccountChange, at: Timestamp, account_url: &str) -> Letter {
        let brand = self.brand;
        let what = match change {
            AccountChange::Password => "Your password was changed",
            AccountChange::Email => "Your e-mail address was changed",
            AccountChange::TotpOn => "An authenticator app was added",
            AccountChange::TotpOff => "Your authenticator app was removed",
            AccountChange::PasskeyAdded => "A passkey was added",
            AccountChange::PasskeyRemoved => "A passkey was removed",
            AccountChange::RecoveryCodes => "Your recovery codes were replaced",
        };
        self.letter(
            format!("{what} at {brand}"),
            &[
                &format!("{what} at {brand}, for the account \"{username}\", on {}.", at.to_the_minute()),
                &format!("If you did not expect this, check your account now, and tell whoever runs {brand}:"),
                account_url,
            ],
        )
    }

    fn letter(&self, subject: String, paragraphs: &[&str]) -> Letter {
        Letter { to: self.to.to_owned(), subject, text: paragraphs.join("\n\n") + "\n" }
    }
}
