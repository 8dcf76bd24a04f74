//! The last step: an authorization code, sent to the app (RFC 6749 §4.1.2).

use tokenwheel_core::secret::{ExposeSecret, SecretString};
use tokenwheel_service::App;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

use super::{Allowed, Answer, AuthorizationError, AuthorizationRequest, UnfinishedLogins};
use crate::grants::authorization_code::AuthorizationCode;

impl AuthorizationRequest {
    /// Makes the user's no the last word on a pushed request. It stays stored, and so counts as unfinished.
    pub async fn deny(&self, app: &App) -> Result<(), StoreError> {
        let Some(pushed) = &self.pushed else { return Ok(()) };
        pushed.deny(app, app.now()).await
    }

    pub fn is_pushed(&self) -> bool {
        self.pushed.is_some()
    }

    /// A pushed request gets one answer (RFC 9126 §7.3).
    pub async fn end(&self, app: &App, unfinished: &UnfinishedLogins) -> Result<(), AuthorizationError> {
        let Some(pushed) = &self.pushed else { return Ok(()) };
        pushed.spend(app, app.now()).await?;
        if self.client.settings.is_open_to_strangers() {
            unfinished.finish(app).await?;
        }
        Ok(())
    }

    /// Gives the code, and what takes it to the app. `unfinished` is the count at the browser's address.
    pub async fn issue_code(
        &self,
        app: &App,
        unfinished: &UnfinishedLogins,
        allowed: Allowed<'_>,
        browser: String,
    ) -> Result<(SecretString, Answer), AuthorizationError> {
        let now = app.now();
        self.end(app, unfinished).await?;
        let code = AuthorizationCode {
            acting_person: allowed.record_acting_person(app, &self.client.id).await?,
            scope: allowed.scope,
            redirect_uri: self.callback.uri.clone(),
            redirect_uri_given: self.callback.uri_given,
            code_challenge: self.code_challenge.clone(),
            dpop_key: self.params.get("dpop_jkt").map(str::to_owned),
            resources: self.resources.clone(),
            nonce: self.params.get("nonce").map(str::to_owned),
            authenticated_at: allowed.authenticated_at,
            upstream_login: allowed.upstream_login,
            methods: allowed.methods,
            caller: Some(allowed.caller),
            browser: Some(browser),
        };
        let ticket = Ticket::new(code, now, app.profiles.of(&self.client).rules.code_seconds)
            .for_client(&self.client)
            .for_user(allowed.user);
        let code = app.store.issue_ticket(ticket).await?;
        let answer = self.callback.with(&[("code", code.expose_secret())]);
        Ok((code, answer))
    }
}

/// Another code in place of one that the app has not exchanged. The old one is then unknown.
pub async fn reissue_code(app: &App, code: &str) -> Result<Option<SecretString>, StoreError> {
    app.store.replace_ticket_secret(AuthorizationCode::PREFIX, code, app.now()).await
}
