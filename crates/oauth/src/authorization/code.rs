//! The last step: an authorization code, sent to the app (RFC 6749 §4.1.2).

use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_service::App;
use tokenwheel_store::{StoreError, Ticket};

use super::{Allowed, Answer, AuthorizationError, AuthorizationRequest, UnfinishedLogins};
use crate::grants::authorization_code::AuthorizationCode;

impl AuthorizationRequest {
    /// Makes the user's no the last word on a pushed request. It stays stored, and so counts as unfinished.
    pub async fn deny(&self, app: &App) -> Result<(), StoreError> {
        let Some(pushed) = &self.pushed else { return Ok(()) };
        pushed.deny(app, app.now()).await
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

    /// Gives what takes the code to the app. `unfinished` is the count at the browser's address.
    pub async fn issue_code(
        &self,
        app: &App,
        unfinished: &UnfinishedLogins,
        allowed: Allowed<'_>,
        browser: String,
    ) -> Result<Answer, AuthorizationError> {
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
            browser: Some(browser),
        };
        let ticket = Ticket::new(code, now, app.profiles.of(&self.client).rules.code_seconds)
            .for_client(&self.client)
            .for_user(allowed.user);
        let code = app.store.issue_ticket(ticket).await?;
        Ok(self.callback.with(&[("code", code.expose_secret())]))
    }
}
