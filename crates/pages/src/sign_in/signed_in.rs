//! Who is signed in to these pages: a ticket, whose secret is in a cookie.

use axum::response::Response;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::secret::{ExposeSecret, SecretString};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{SignIn, StoreError, Ticket};

use crate::kit::{ListenerAudience, PageRequest, known_browser};

pub(crate) const COOKIE: &str = "sign_in";
const LIFETIME_SECONDS: u32 = 12 * 60 * 60;

/// A browser's sign-in. Only passing every step of a sign-in makes one, or makes it fresher. Adding a step ends the
/// user's other sign-ins, so each is as strong as the account asks.
pub struct SignedIn {
    pub user: User,
    sign_in: SignIn,
    expires_at: Timestamp,
    secret: SecretString,
}

/// What would turn a stolen or forgotten cookie into lasting access, and so needs a recent sign-in.
#[derive(Clone, Copy)]
pub enum Sensitive {
    /// Any change in the console but a revocation.
    ConsoleChange,
    NewToken,
    /// A link to a provider or an e-mail address outlives every password.
    WayIn,
    /// So does a second step, and it can lock the owner out.
    SecondStep,
}

impl Sensitive {
    pub const fn within_minutes(self) -> u32 {
        match self {
            Self::ConsoleChange | Self::NewToken => 15,
            Self::WayIn | Self::SecondStep => 5,
        }
    }
}

impl SignedIn {
    pub async fn of(visit: &PageRequest) -> Result<Option<Self>, StoreError> {
        let Some((secret, ticket)) = current(visit).await? else { return Ok(None) };
        Ok(visit.app.user_of(&ticket).await?.map(|user| Self {
            user,
            sign_in: ticket.payload,
            expires_at: ticket.expires_at,
            secret: secret.into(),
        }))
    }

    /// When the user last proved who they are.
    pub(crate) fn authenticated_at(&self) -> Timestamp {
        self.sign_in.authenticated_at
    }

    pub(crate) fn upstream_login(&self) -> Option<String> {
        self.sign_in.upstream_login.clone()
    }

    pub fn allows(&self, action: Sensitive, now: Timestamp) -> bool {
        let since = match action {
            // Some providers never say when the user signed in. With no password here, a second step is no way in.
            Sensitive::SecondStep if !self.user.has_own_password() => self.expires_at.minus_seconds(LIFETIME_SECONDS),
            _ => self.authenticated_at(),
        };
        now < since.plus_seconds(action.within_minutes() * 60)
    }

    pub(crate) fn methods(&self) -> Option<Methods> {
        self.sign_in.methods.clone()
    }

    /// For a user who has just shown `method` in setting it up.
    pub(crate) fn passed(mut self, method: &str) -> Self {
        self.sign_in.methods = Some(self.sign_in.methods.unwrap_or_default().with_second_step(method));
        self
    }

    pub(crate) fn secret(&self) -> &str {
        self.secret.expose_secret()
    }

    /// A new cookie, after this request has ended all the user's sign-ins. `changed` is the user as that left them.
    /// It is as old as this one, and ends as soon: whatever the form checked, it was not every step.
    pub(crate) async fn renew(
        &self,
        visit: &PageRequest,
        changed: &User,
        response: Response,
    ) -> Result<Response, StoreError> {
        set_cookie(visit, changed, self.sign_in.clone(), visit.now.seconds_until(self.expires_at), response).await
    }
}

pub(crate) async fn user(visit: &PageRequest) -> Result<Option<User>, StoreError> {
    Ok(SignedIn::of(visit).await?.map(|signed_in| signed_in.user))
}

/// Whether a cookie with this value signs anybody in.
pub(crate) async fn is_live(visit: &PageRequest, secret: Option<&str>) -> Result<bool, StoreError> {
    let Some(secret) = secret else { return Ok(false) };
    let ticket = visit.app.store.ticket::<SignIn>(secret).await?.filter(|ticket| ticket.is_usable(visit.now));
    let Some(ticket) = ticket else { return Ok(false) };
    Ok(visit.app.user_of(&ticket).await?.is_some())
}

/// Whether the console has anything for this user on this listener.
pub(crate) async fn has_console_role(visit: &PageRequest, user: &User) -> Result<bool, StoreError> {
    let store = &visit.app.store;
    let is_operator = visit.audience != ListenerAudience::Public && store.is_operator(&user.id).await?;
    Ok(is_operator || !store.owned_clients(&user.id).await?.is_empty())
}

pub(super) async fn start(
    visit: &PageRequest,
    user: &User,
    sign_in: SignIn,
    response: Response,
) -> Result<Response, StoreError> {
    set_cookie(visit, user, sign_in, LIFETIME_SECONDS, response).await
}

/// The secret is new each time and the one before it dies, so a planted or copied cookie gains nothing.
async fn set_cookie(
    visit: &PageRequest,
    user: &User,
    sign_in: SignIn,
    lifetime_seconds: u32,
    mut response: Response,
) -> Result<Response, StoreError> {
    let ticket = Ticket::new(sign_in, visit.now, lifetime_seconds).for_user(user);
    let secret = visit.app.store.issue_ticket(ticket).await?;
    spend_current(visit).await?;
    visit.cookies.set(&mut response, COOKIE, secret.expose_secret());
    known_browser::remember(visit, user, &mut response);
    Ok(response)
}

pub(crate) async fn end(visit: &PageRequest, mut response: Response) -> Result<Response, StoreError> {
    spend_current(visit).await?;
    visit.cookies.remove(&mut response, COOKIE);
    Ok(response)
}

async fn current(visit: &PageRequest) -> Result<Option<(&str, Ticket<SignIn>)>, StoreError> {
    let Some(secret) = visit.cookies.get(COOKIE) else { return Ok(None) };
    let ticket = visit.app.store.ticket(secret).await?;
    Ok(ticket.filter(|ticket| ticket.is_usable(visit.now)).map(|ticket| (secret, ticket)))
}

/// An unreadable one too, which would otherwise keep the browser from signing in or out.
async fn spend_current(visit: &PageRequest) -> Result<(), StoreError> {
    let secret = match current(visit).await {
        Err(StoreError::Unreadable(_)) => visit.cookies.get(COOKIE),
        found => found?.map(|(secret, _)| secret),
    };
    if let Some(secret) = secret {
        visit.app.store.spend_ticket::<SignIn>(secret, visit.now).await?;
    }
    Ok(())
}
