//! Links at which a user sets a new password. The admin API and the outbox make them, and a page takes them.

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{Mail, StoreError, Ticket, TicketKind};

use crate::App;

pub const ROUTE: &str = "/reset-password";
const LIFETIME_SECONDS: u32 = 60 * 60;
const INVITATION_SECONDS: u32 = 7 * 24 * 60 * 60;

/// Its ticket names the user, and dies with the old password.
#[derive(Serialize, Deserialize)]
pub struct Reset {
    /// A link for an ordinary user takes fewer rights to make, so it must not open an operator's or an owner's account.
    #[serde(rename = "for_operator")]
    for_role_holder: bool,
    /// A link that was mailed works only while this address could be sent another.
    pub mailed_to: Option<String>,
    /// Where the browser that asked for it was going, sealed for that browser.
    pub return_to: Option<String>,
}

impl TicketKind for Reset {
    const PREFIX: &'static str = "tw_reset_";
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = PasswordResetLink)]
pub struct ResetLink {
    /// Whoever holds it can set the password, once. Opening it spends nothing.
    pub url: String,
    pub expires_at: Timestamp,
}

impl ResetLink {
    /// For an operator to pass on.
    pub async fn issue(app: &App, user: &User) -> Result<Self, StoreError> {
        check_may_sign_in(app, user)?;
        let for_role_holder = app.store.has_role(&user.id).await?;
        Self::store(app, user, Reset { for_role_holder, mailed_to: None, return_to: None }, LIFETIME_SECONDS).await
    }

    /// The address to mail it to, and the link. `None` if the user cannot have one.
    pub(crate) async fn for_forgotten_password<'a>(
        app: &App,
        user: &'a User,
        return_to: Option<String>,
    ) -> Result<Option<(&'a str, Self)>, StoreError> {
        let may_reset = user.has_own_password() && check_may_sign_in(app, user).is_ok();
        let Some(to) = user.verified_email().filter(|_| may_reset) else { return Ok(None) };
        let reset =
            Reset { for_role_holder: app.store.has_role(&user.id).await?, mailed_to: Some(to.to_owned()), return_to };
        Ok(Some((to, Self::store(app, user, reset, LIFETIME_SECONDS).await?)))
    }

    pub(crate) async fn for_invitation(
        app: &App,
        user: &User,
        to: String,
        for_role_holder: bool,
    ) -> Result<Self, StoreError> {
        Self::store(app, user, Reset { for_role_holder, mailed_to: Some(to), return_to: None }, INVITATION_SECONDS)
            .await
    }

    async fn store(app: &App, user: &User, reset: Reset, lifetime_seconds: u32) -> Result<Self, StoreError> {
        let ticket = Ticket::new(reset, app.now(), lifetime_seconds).for_user(user);
        let expires_at = ticket.expires_at;
        let secret = app.store.issue_ticket(ticket).await?;
        Ok(Self { url: format!("{}?token={}", app.issuer.endpoint(ROUTE), secret.expose_secret()), expires_at })
    }
}

/// The invitation that this user could be mailed, or why there is none.
pub async fn invitation_for(app: &App, user: &User) -> Result<Mail, StoreError> {
    Invalid::unless(
        app.sends_mail(),
        "this server sends no mail: set TOKENWHEEL_SMTP_URL and --mail-from, or pass on a password reset link yourself",
    )?;
    check_may_sign_in(app, user)?;
    let to = user.email().ok_or_else(|| Invalid::new("the user has no e-mail address"))?;
    crate::mail::check_address(to, app.now())?;
    Invalid::unless(user.password_hash.is_none(), "the user has a password already")?;
    Invalid::unless(
        !app.store.is_verified_by_another(to, user).await?,
        "another user has verified this e-mail address",
    )?;
    // Somebody who can sign in may have typed the address, and mistyped it.
    Invalid::unless(
        user.verified_email().is_some() || app.store.identities(&user.id).await?.is_empty(),
        "the user signs in through a provider, and the address is not verified",
    )?;
    let for_role_holder = app.store.has_role(&user.id).await?;
    Ok(Mail::Invitation { to: to.to_owned(), subject: user.id.clone(), epoch: user.epoch, for_role_holder })
}

/// The user whose password a link's `token` may set.
pub async fn holder(app: &App, token: &str, now: Timestamp) -> Result<Option<(User, Reset)>, StoreError> {
    let ticket = app.store.ticket::<Reset>(token).await?;
    let Some(ticket) = ticket.filter(|ticket| ticket.is_usable(now)) else { return Ok(None) };
    let user = app.user_of(&ticket).await?;
    let Some(user) = user.filter(|user| check_may_sign_in(app, user).is_ok()) else { return Ok(None) };
    let reset = ticket.payload;
    let has_address = match reset.mailed_to.as_deref() {
        None => true,
        Some(to) if user.password_hash.is_some() => {
            app.store.user_by_email(to).await?.is_some_and(|holder| holder.id == user.id)
        }
        // An invitation.
        Some(to) => user.email() == Some(to) && !app.store.is_verified_by_another(to, &user).await?,
    };
    let has_rights = reset.for_role_holder || !app.store.has_role(&user.id).await?;
    Ok((has_address && has_rights).then_some((user, reset)))
}

fn check_may_sign_in(app: &App, user: &User) -> Result<(), Invalid> {
    Invalid::unless(!user.standing.disabled, "the user is disabled")?;
    Invalid::unless(!(app.profiles.is_agent)(user), "the user is an agent, who cannot sign in on the pages")?;
    Invalid::unless(user.username.is_some(), "the user has no username to sign in with")
}
