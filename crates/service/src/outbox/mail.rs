//! Mail for users. A link is made here, so the outbox never holds one.

use tokenwheel_core::user::User;
use tokenwheel_store::{Delivery, MAIL_QUEUE, Mail, StoreError};

use super::{Failure, Receiver, drain};
use crate::mail::Mailer;
use crate::mail::texts::{Letter, Letterhead};
use crate::password_reset::ResetLink;
use crate::{App, email_confirmation};

struct MailServer<'a> {
    app: &'a App,
    mailer: Mailer,
}

pub(super) async fn deliver_due(app: App) {
    if let Some(cause) = try_deliver_due(&app).await.unwrap_or_else(|error| Some(error.to_string())) {
        tracing::warn!(?cause, "cannot send mail now, and will try again");
    }
}

async fn try_deliver_due(app: &App) -> Result<Option<String>, Failure> {
    let Some((server, from)) = app.settings.smtp.as_ref().zip(app.settings.mail_from.as_ref()) else { return Ok(None) };
    Ok(drain(app, MAIL_QUEUE, &MailServer { app, mailer: Mailer::new(app, server, from).await? }).await?)
}

impl Receiver for MailServer<'_> {
    async fn deliver(&self, delivery: &Delivery) -> Result<(), Failure> {
        let mail =
            serde_json::from_str(&delivery.body).map_err(|_| "a queued message is damaged, or from a newer version")?;
        match write(self.app, mail).await? {
            Some(letter) => self.mailer.send(letter).await,
            None => Ok(()),
        }
    }
}

/// `None` if there is nobody to write to, or the reason has passed.
async fn write(app: &App, mail: Mail) -> Result<Option<Letter>, StoreError> {
    let catalog = app.store.catalog().await?;
    let brand = catalog.branding.display_name();
    Ok(Some(match mail {
        Mail::Reset { address, return_to } => {
            let Some(user) = app.store.user_by_email(&address).await? else { return Ok(None) };
            let Some((to, link)) = ResetLink::for_forgotten_password(app, &user, return_to).await? else {
                return Ok(None);
            };
            Letterhead { to, brand }.reset(user.display_name(), &link.url)
        }
        Mail::Confirmation { to, replaces, subject, epoch } => {
            let Some(user) = unless_disabled(app, &subject).await? else { return Ok(None) };
            let Some(url) = email_confirmation::issue(app, &user, epoch, to.clone(), replaces).await? else {
                return Ok(None);
            };
            Letterhead { to: &to, brand }.confirmation(&url)
        }
        Mail::Invitation { to, subject, epoch, for_role_holder } => {
            let Some(user) = unless_disabled(app, &subject).await?.filter(|user| user.epoch == epoch) else {
                return Ok(None);
            };
            let link = ResetLink::for_invitation(app, &user, to.clone(), for_role_holder).await?;
            Letterhead { to: &to, brand }.invitation(user.display_name(), &link.url)
        }
        Mail::Notice { to, username, change, at } => {
            Letterhead { to: &to, brand }.notice(&username, change, at, &app.issuer.endpoint("/account"))
        }
    }))
}

async fn unless_disabled(app: &App, subject: &str) -> Result<Option<User>, StoreError> {
    Ok(app.store.user(subject).await?.filter(|user| !user.standing.disabled))
}
