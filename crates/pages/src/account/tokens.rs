//! The section in which users create and see their own tokens.

use axum::Router;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::session::{Purpose, Session};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_oauth::reference::{IssuedReference, Reference, UnspentReference};
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{Page, SessionFilter, StoreError, TicketKind};

use super::{Outcome, sessions};
use crate::kit::{PageError, PageRequest, ReturnTo, Submitted, in_minutes};
use crate::sign_in::{Sensitive, SignedIn};

/// For one user and one client.
const MAX_TOKENS: u64 = 100;
const BATCH: u32 = 1000;

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/account/tokens", post(create_token))
        .route("/account/links", post(create_link))
        .route("/account/references", post(create_reference))
}

pub(super) struct Section {
    pub(super) offers: Vec<Offer>,
    pub(super) held: Vec<Held>,
    /// Where to sign in again, if the sign-in is too old to create a token.
    pub(super) sign_in_again: Option<String>,
}

/// The form for one client.
pub(super) struct Offer {
    pub(super) client: Client,
    pub(super) label: String,
    pub(super) accounts: String,
}

pub(super) struct Held {
    pub(super) id: SessionId,
    pub(super) label: String,
    pub(super) client_name: String,
    pub(super) accounts: Option<Vec<String>>,
    pub(super) created: String,
    pub(super) last_used: Option<String>,
}

impl Section {
    /// With `keep_input`, the form that was sent is filled in again.
    pub(super) async fn load(visit: &PageRequest, signed_in: &SignedIn, keep_input: bool) -> Result<Self, StoreError> {
        let offer = |client: Client| {
            let was_sent = keep_input && visit.params.get("client_id") == Some(client.id.as_str());
            let typed = |name| visit.params.get(name).filter(|_| was_sent).unwrap_or_default().to_owned();
            Offer { label: typed("label"), accounts: typed("accounts"), client }
        };
        let offers = offered_clients(visit).await?.into_iter().map(offer).collect();
        let is_too_old = !signed_in.allows(Sensitive::NewToken, visit.now);
        let sign_in_again = is_too_old.then(|| ReturnTo::new(super::ROUTE).via(crate::sign_in::ROUTE));
        Ok(Self { offers, held: held_by(visit, &signed_in.user).await?, sign_in_again })
    }

    pub(super) fn connects_wallets(&self) -> bool {
        self.offers.iter().any(|offer| offer.client.settings.custodian.is_some())
    }
}

impl Held {
    fn of(session: Session, client: &Client) -> Self {
        let Purpose { label, accounts } = session.purpose;
        Self {
            id: session.id,
            label: label.unwrap_or_else(|| "No label".to_owned()),
            client_name: client.settings.name.clone(),
            accounts,
            created: day(session.created_at),
            last_used: (session.counters.refreshes > 0).then(|| day(session.refreshed_at)),
        }
    }
}

/// False for an ordinary login.
pub(super) fn is_token(session: &Session, client: &Client) -> bool {
    session.purpose.label.is_some() || client.settings.user_tokens
}

fn day(time: Timestamp) -> String {
    time.to_string().split('T').next().unwrap_or_default().to_owned()
}

/// Where a host does the logins, a password on these pages must not be a way around it.
fn is_offered(app: &App, client: &Client) -> bool {
    let settings = &client.settings;
    let host_logs_in = settings.login_url.is_some() || app.settings.login_url.is_some();
    settings.user_tokens && settings.allows(GrantType::RefreshToken) && !settings.disabled && !host_logs_in
}

async fn offered_clients(visit: &PageRequest) -> Result<Vec<Client>, StoreError> {
    let mut offered = Vec::new();
    for id in visit.catalog.clients_with_user_tokens().await? {
        let client = visit.catalog.client_if_readable(id).await?;
        offered.extend(client.filter(|client| is_offered(&visit.app, client)).as_deref().cloned());
    }
    Ok(offered)
}

async fn held_by(visit: &PageRequest, user: &User) -> Result<Vec<Held>, StoreError> {
    let (mut held, mut after) = (Vec::new(), None);
    loop {
        let page = Page { after, limit: BATCH };
        let sessions = visit.app.store.list_sessions(&sessions::of(user), Some(visit.now), page).await?;
        after = sessions.get(BATCH as usize - 1).map(|last| last.id);
        for session in sessions {
            let client = visit.catalog.client_if_readable(&session.client_id).await?;
            held.extend(client.filter(|client| is_token(&session, client)).map(|client| Held::of(session, &client)));
        }
        if after.is_none() {
            return Ok(held);
        }
    }
}

/// Goes through a reference, so that a revocation that races with this request still wins.
async fn create_token(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = super::signed_in_for(&visit, Sensitive::NewToken, super::ROUTE).await?;
    let create = async {
        let revoked = || Invalid::new("your access changed just now, so try again");
        let (issued, _) = issue_reference(&visit, &signed_in).await?;
        let unspent =
            UnspentReference::find(&visit.app, &visit.catalog, &issued.reference).await?.ok_or_else(revoked)?;
        let token = unspent.spend(&visit.app, &visit.catalog).await?.ok_or_else(revoked)?;
        Ok::<_, StoreError>(Outcome::Token(token.expose_secret().to_owned()))
    };
    super::page(&visit, &signed_in, create.await.or_else(refused)?).await
}

async fn create_link(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = super::signed_in_for(&visit, Sensitive::NewToken, super::ROUTE).await?;
    let issued = issue_reference(&visit, &signed_in).await;
    let link = issued.map(|(issued, seconds)| Outcome::Link { url: issued.url, expires: in_minutes(seconds) });
    super::page(&visit, &signed_in, link.or_else(refused)?).await
}

/// For the wallet button's script.
async fn create_reference(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = super::signed_in_at(&visit, super::ROUTE).await?;
    Ok(match issue_reference(&visit, &signed_in).await {
        Ok((issued, _)) => uncached_json(StatusCode::CREATED, &issued),
        Err(error) => Problem::from(error).into_response(),
    })
}

/// The reference that the form asks for, and how many seconds it lasts.
async fn issue_reference(visit: &PageRequest, signed_in: &SignedIn) -> Result<(IssuedReference, u32), StoreError> {
    Invalid::unless(
        signed_in.allows(Sensitive::NewToken, visit.now),
        "you signed in too long ago, so reload this page and sign in again",
    )?;
    let user = &signed_in.user;
    let field = |name| visit.params.get(name).unwrap_or_default().trim();
    let client = visit.catalog.client(field("client_id")).await?.filter(|client| is_offered(&visit.app, client));
    let client = client.ok_or_else(|| Invalid::new("this app does not let users create tokens"))?;

    Invalid::unless(
        !client.settings.require_second_step || signed_in.methods().is_some_and(|methods| methods.has_second_step()),
        "this app needs a second step, so add a passkey or an authenticator app, or sign in again with yours",
    )?;
    let accounts = field("accounts").split(|c: char| c == ',' || c.is_whitespace()).filter(|name| !name.is_empty());
    let accounts = (!field("accounts").is_empty()).then(|| accounts.map(str::to_owned).collect());
    let purpose = Purpose::new(Some(field("label").to_owned()), accounts)?;

    let for_client = SessionFilter { client_id: Some(client.id.clone()), ..sessions::of(user) };
    if visit.app.store.count_live_sessions(&for_client, visit.now).await? >= MAX_TOKENS {
        return Err(Invalid(format!("you have {MAX_TOKENS} tokens for this app, so revoke one first")).into());
    }
    let unspent = visit.app.store.count_tickets(Reference::PREFIX, &client.id, &user.id, visit.now).await?;
    Invalid::unless(unspent < MAX_TOKENS, "you have too many unused links for this app, so wait until they expire")?;

    let mut reference = Reference::new(&client, client.settings.requested_scope(None)?, purpose)?;
    reference.most_sessions = Some(MAX_TOKENS);
    Ok((reference.issue(&visit.app, &client, user).await?, client.settings.reference_ttl))
}

fn refused(error: StoreError) -> Result<Outcome, StoreError> {
    match error {
        StoreError::Invalid(cause) => Ok(Outcome::Refused(format!("Nothing was created: {cause}."))),
        other => Err(other),
    }
}
