//! A user's yes to an authorization request.

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokenwheel_core::caller::Caller;
use tokenwheel_core::id::Epoch;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_service::{App, ErrorCode, OAuthError};
use tokenwheel_store::{AuditEntry, StoreError};

pub struct Allowed<'a> {
    pub user: &'a User,
    /// Who answered for an institution.
    pub acting_person: Option<&'a User>,
    pub authenticated_at: Option<Timestamp>,
    pub upstream_login: Option<String>,
    pub methods: Option<Methods>,
    pub caller: Caller,
    pub scope: ScopeSet,
}

/// A ticket names one user, who is here the institution. This ties it to the person too.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ActingPerson {
    id: String,
    epoch: Epoch,
}

impl Allowed<'_> {
    /// The institution's sessions outlast the person, so the audit log says who started them.
    pub(super) async fn record_acting_person(
        &self,
        app: &App,
        client_id: &str,
    ) -> Result<Option<ActingPerson>, StoreError> {
        let Some(person) = self.acting_person else { return Ok(None) };
        let (actor, detail) = (format!("user:{}", person.id), json!({"client_id": client_id, "scope": self.scope}));
        app.store
            .audit(AuditEntry::new(actor, "institution_connected", Some(&self.user.id), detail, app.now()))
            .await?;
        Ok(Some(ActingPerson { id: person.id.clone(), epoch: person.epoch }))
    }
}

impl ActingPerson {
    pub(crate) async fn check(person: Option<&Self>, app: &App) -> Result<(), OAuthError> {
        let Some(Self { id, epoch }) = person else { return Ok(()) };
        match app.store.user(id).await? {
            Some(user) if user.epoch == *epoch && !user.standing.disabled => Ok(()),
            _ => Err(ErrorCode::InvalidGrant.because("the person who allowed this has been revoked or disabled")),
        }
    }
}
