//! Mail to users: the server that takes it, and how much of it one caller may cause. The outbox sends it.

mod smtp;
pub(crate) mod texts;

use tokenwheel_core::Invalid;
use tokenwheel_core::email::email_key;
use tokenwheel_core::sharing::AttributeFormat;
use tokenwheel_core::time::Timestamp;
use tokenwheel_store::{Mail, StoreError};

pub(crate) use self::smtp::Mailer;
pub use self::smtp::{Sender, SmtpServer};
use crate::http::ClientAddress;
use crate::{App, guesses};

const HOUR: u32 = 60 * 60;
const PER_RECIPIENT: u32 = 5;
const PER_CALLER: u32 = 30;

impl App {
    pub fn sends_mail(&self) -> bool {
        self.settings.smtp.is_some() && self.settings.mail_from.is_some()
    }
}

/// Refuses what is not one address that mail can be sent to.
pub fn check_address(address: &str, now: Timestamp) -> Result<(), Invalid> {
    AttributeFormat::Email.check("e-mail address", address, now)?;
    Invalid::unless(
        address.len() <= 254 && address.parse::<lettre::Address>().is_ok(),
        "e-mail address must look like name@example.com",
    )
}

/// Queues mail that a visitor asked for. Past a limit, gives the seconds to wait. The limits count the same whether or not
/// the address has an account, and each kind has its own, so that unwanted confirmations cannot keep a reset out.
pub async fn queue_for_visitor(app: &App, from: ClientAddress, mail: Mail) -> Result<Result<(), u32>, StoreError> {
    let (keys, now) = (&app.store.catalog().await?.keys, app.now());
    let limit = |domain, who: &str, most| guesses::limit(keys, domain, who, most, HOUR);
    let mut limits = vec![limit("mail by caller", &from.0.to_string(), PER_CALLER)];
    match &mail {
        Mail::Reset { address, .. } => limits.push(limit("reset mail", &email_key(address), PER_RECIPIENT)),
        Mail::Confirmation { to, subject, .. } => limits.extend([
            limit("confirmation mail", &email_key(to), PER_RECIPIENT),
            limit("confirmation mail by user", subject, PER_RECIPIENT),
        ]),
        Mail::Invitation { .. } | Mail::Notice { .. } => {}
    }
    if let Err(until) = app.store.count_attempt(&limits, now).await? {
        return Ok(Err(now.seconds_until(until)));
    }
    app.store.queue_mail(mail, now).await.map(Ok)
}
