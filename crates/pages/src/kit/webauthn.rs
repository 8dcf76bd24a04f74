//! WebAuthn's two ceremonies: making a passkey (§7.1) and using one (§7.2). Both insist on user verification.
//!
//! A ceremony's state travels in the form, encrypted for the browser, so showing a page stores nothing.

use std::fmt::Display;
use std::num::NonZeroU32;

use serde_json::{Value, json};
use tokenwheel_core::Invalid;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{Passkey, StoreError};
use url::Host;
use webauthn_rp::bin::{Decode, Encode};
use webauthn_rp::request::auth::{AllowedCredentials, AuthenticationVerificationOptions};
use webauthn_rp::request::register::{Extension, RegistrationVerificationOptions, UserHandle16};
use webauthn_rp::request::{
    AsciiDomain, BackupReq, Credentials, PublicKeyCredentialDescriptor, RpId, UserVerificationRequirement,
};
use webauthn_rp::response::register::{DynamicState, StaticState};
use webauthn_rp::response::{AuthTransports, CredentialId};
use webauthn_rp::{
    AuthenticatedCredential, DiscoverableAuthentication16, DiscoverableAuthenticationServerState,
    DiscoverableCredentialRequestOptions, NonDiscoverableAuthentication16, NonDiscoverableAuthenticationServerState,
    NonDiscoverableCredentialRequestOptions, PublicKeyCredentialCreationOptions, Registration, RegistrationServerState,
};

use super::{FormError, PageRequest};

const CREATING: &str = "creating a passkey";
const USING: &str = "using a passkey";
/// It begins when the page is shown, and autofill waits for as long as that stays open.
const LIFETIME_SECONDS: u32 = 30 * 60;
const TIMEOUT_MILLIS: NonZeroU32 = NonZeroU32::MIN.saturating_add(LIFETIME_SECONDS * 1000 - 1);

/// Why a ceremony failed. It is for the log.
type Fault = Box<dyn std::error::Error + Send + Sync>;

/// What a page needs to run one.
pub(crate) struct Ceremony {
    /// JSON for the script.
    pub(crate) options: String,
    pub(crate) state: String,
}

pub(crate) struct RelyingParty<'a> {
    visit: &'a PageRequest,
    id: RpId,
    origins: Vec<String>,
}

/// An IP address cannot be a relying party's id (§5.1.3).
pub(crate) fn is_available(app: &App) -> bool {
    matches!(app.issuer.url().host(), Some(Host::Domain(_)))
}

impl<'a> RelyingParty<'a> {
    pub(crate) fn of(visit: &'a PageRequest) -> Option<Self> {
        let issuer = visit.app.issuer.url();
        let id = RpId::Domain(AsciiDomain::try_from(issuer.domain()?.to_owned()).ok()?);
        // The operators' listener has the pages too, at another port.
        let admin_port = visit.app.settings.admin_listen.map(|address| address.port());
        let for_operators = admin_port.and_then(|port| {
            let mut url = issuer.clone();
            url.set_port(Some(port)).ok().map(|()| url)
        });
        let origins =
            [issuer].into_iter().chain(&for_operators).map(|url| url.origin().ascii_serialization()).collect();
        Some(Self { visit, id, origins })
    }

    pub(crate) fn begin_creating(&self, user: &User, existing: &[Passkey]) -> Result<Ceremony, StoreError> {
        let begin = || {
            // §14.6.1: the handle is random, and the same in all of a user's passkeys.
            let handle = existing.first().map(handle_of).transpose()?.unwrap_or_default();
            let mut options =
                PublicKeyCredentialCreationOptions::passkey(&self.id, (&handle).into(), descriptors(existing)?);
            (options.timeout, options.extensions) = (TIMEOUT_MILLIS, Extension::default());
            let (state, options) = options.start_ceremony()?;
            // The crate takes fewer names than we do, and none for the service.
            let mut options = serde_json::to_value(options)?;
            options["rp"]["name"] = self.visit.catalog.branding.display_name().into();
            options["user"]["name"] = user.display_name().into();
            options["user"]["displayName"] = user.display_name().into();
            self.ceremony(CREATING, Some(user), &options, &state.encode()?)
        };
        begin().map_err(cannot_begin)
    }

    /// The passkey that the form has made. Storing it changes the user's epoch, which ends the ceremony.
    pub(crate) fn finish_creating(&self, user: &User, name: &str) -> Result<Passkey, FormError> {
        let finish = || -> Result<Passkey, Fault> {
            let state = RegistrationServerState::<16>::decode(&self.state(CREATING, Some(user))?)?;
            let sent = Registration::from_json_relaxed(self.sent())?;
            let options = RegistrationVerificationOptions::<&str, &str> {
                allowed_origins: &self.origins(),
                error_on_unsolicited_extensions: false,
                ..Default::default()
            };
            let made = state.verify(&self.id, &sent, &options)?;
            Ok(Passkey {
                id: made.id().as_ref().to_vec(),
                subject: user.id.clone(),
                name: name.to_owned(),
                user_handle: made.user_id().as_ref().to_vec(),
                fixed_state: made.static_state().encode()?,
                latest_state: made.dynamic_state().encode()?.to_vec(),
                created_at: self.visit.now,
                last_used_at: None,
            })
        };
        finish().map_err(|cause| {
            refused(&cause, "The passkey was not added. The page may have been open too long, so try again.")
        })
    }

    /// For any user's passkey, or after a first step for one of that user's.
    pub(crate) async fn begin_using(&self, user: Option<&User>) -> Result<Ceremony, StoreError> {
        let passkeys = match user {
            Some(user) => self.visit.app.store.passkeys(&user.id).await?,
            None => Vec::new(),
        };
        let begin = || {
            if user.is_none() {
                let mut options = DiscoverableCredentialRequestOptions::passkey(&self.id);
                options.0.timeout = TIMEOUT_MILLIS;
                let (state, options) = options.start_ceremony()?;
                return self.ceremony(USING, user, &json!(options), &state.encode()?);
            }
            let mut allowed = AllowedCredentials::new();
            for descriptor in descriptors(&passkeys)? {
                allowed.push(descriptor.into());
            }
            let mut options = NonDiscoverableCredentialRequestOptions::second_factor(&self.id, allowed)?;
            options.options().timeout = TIMEOUT_MILLIS;
            options.options().user_verification = UserVerificationRequirement::Required;
            let (state, options) = options.start_ceremony()?;
            self.ceremony(USING, user, &json!(options), &state.encode()?)
        };
        begin().map_err(cannot_begin)
    }

    /// The owner of the passkey that the form has used. `user` is as at [`Self::begin_using`].
    pub(crate) async fn finish_using(&self, user: Option<&User>) -> Result<Result<User, FormError>, StoreError> {
        const AGAIN: &str = "That passkey was not accepted. The page may have been open too long, so try again.";
        let (store, now) = (&self.visit.app.store, self.visit.now);
        let (state, sent) = match self
            .state(USING, user)
            .and_then(|state| Ok((state, NonDiscoverableAuthentication16::from_json_relaxed(self.sent())?)))
        {
            Ok(read) => read,
            Err(cause) => return Ok(Err(refused(&cause, AGAIN))),
        };
        let passkey = store.passkey(sent.raw_id().as_ref()).await?;
        let Some(passkey) = passkey.filter(|passkey| user.is_none_or(|user| user.id == passkey.subject)) else {
            return Ok(Err(FormError::new(
                "That passkey is not known here. It may have been removed from your account.",
            )));
        };
        let latest_state = match self.verify(&state, user.map(|_| &sent), &passkey) {
            Ok(latest_state) => latest_state,
            Err(cause) => return Ok(Err(refused(&cause, AGAIN))),
        };
        // Read before the use is noted, so that a removal in between voids the sign-in by its epoch.
        let owner = store.user(&passkey.subject).await?;
        // §13.4.3: a challenge works once. A synced passkey has no signature counter that would stop a replay.
        let is_fresh = store.first_use(Digest::sha256(&state), 2 * LIFETIME_SECONDS, now).await?
            && store.note_passkey_use(passkey, latest_state, now).await?;
        Ok(owner.filter(|_| is_fresh).ok_or_else(|| FormError::new(AGAIN)))
    }

    /// Gives the passkey's new state.
    fn verify(
        &self,
        state: &[u8],
        as_second_step: Option<&NonDiscoverableAuthentication16>,
        passkey: &Passkey,
    ) -> Result<Vec<u8>, Fault> {
        let handle = handle_of(passkey)?;
        let mut credential = AuthenticatedCredential::new(
            CredentialId::try_from(passkey.id.as_slice())?,
            &handle,
            StaticState::decode(&passkey.fixed_state)?,
            DynamicState::decode(passkey.latest_state.as_slice().try_into()?)?,
        )?;
        let options = AuthenticationVerificationOptions::<&str, &str> {
            allowed_origins: &self.origins(),
            // Password managers have changed whether their passkeys count as backed up.
            backup_requirement: Some(BackupReq::None),
            error_on_unsolicited_extensions: false,
            ..Default::default()
        };
        match as_second_step {
            Some(sent) => NonDiscoverableAuthenticationServerState::decode(state)?.verify(
                &self.id,
                sent,
                &mut credential,
                &options,
            )?,
            None => {
                let sent = DiscoverableAuthentication16::from_json_relaxed(self.sent())?;
                DiscoverableAuthenticationServerState::decode(state)?.verify(
                    &self.id,
                    &sent,
                    &mut credential,
                    &options,
                )?
            }
        };
        Ok(credential.dynamic_state().encode()?.to_vec())
    }

    fn ceremony(
        &self,
        purpose: &'static str,
        user: Option<&User>,
        options: &Value,
        state: &[u8],
    ) -> Result<Ceremony, Fault> {
        let state = self.visit.browser.encrypt(&self.visit.catalog.keys, purpose, &facts(user), state)?;
        Ok(Ceremony { options: options.to_string(), state })
    }

    fn state(&self, purpose: &'static str, user: Option<&User>) -> Result<Vec<u8>, Fault> {
        let sent = self.visit.params.get("ceremony").unwrap_or_default();
        let state = self.visit.browser.decrypt(&self.visit.catalog.keys, purpose, &facts(user), sent);
        Ok(state.ok_or("the ceremony is for another browser or user")?)
    }

    fn sent(&self) -> &[u8] {
        self.visit.params.get("credential").unwrap_or_default().as_bytes()
    }

    fn origins(&self) -> Vec<&str> {
        self.origins.iter().map(String::as_str).collect()
    }
}

fn facts(user: Option<&User>) -> String {
    user.map(|user| format!("{} {}", user.epoch.0, user.id)).unwrap_or_default()
}

fn handle_of(passkey: &Passkey) -> Result<UserHandle16, Fault> {
    Ok(<[u8; 16]>::try_from(passkey.user_handle.as_slice())?.into())
}

fn descriptors(passkeys: &[Passkey]) -> Result<Vec<PublicKeyCredentialDescriptor<Vec<u8>>>, Fault> {
    let describe = |passkey: &Passkey| {
        Ok(PublicKeyCredentialDescriptor { id: passkey.id.clone().try_into()?, transports: AuthTransports::NONE })
    };
    passkeys.iter().map(describe).collect()
}

fn cannot_begin(cause: impl Display) -> StoreError {
    Invalid(format!("the account's passkeys cannot be used: {cause}")).into()
}

fn refused(cause: &Fault, text: &str) -> FormError {
    tracing::info!(cause = ?cause.to_string().chars().take(200).collect::<String>(), "a passkey was refused");
    FormError::new(text)
}
