//! Which scopes a user grants to a client: from earlier answers if they settle it, or else by asking.

use crate::client::{ClientSettings, ConsentPolicy};
use crate::scope::{ScopeRules, ScopeSet};
use crate::user::User;

/// What a user has answered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Consent {
    pub granted: ScopeSet,
    /// Scopes that the user unticked, or would not fill in the attributes for.
    pub declined: ScopeSet,
}

/// What one authorization request asks of one user.
#[derive(Debug)]
pub struct ConsentRequest {
    /// The part of the request that this client and this user may hold.
    pub offered: ScopeSet,
    /// The part of `offered` that cannot be unticked.
    pub required: ScopeSet,
    /// The part of `offered` for which the user lacks attributes. It is not granted while they do.
    pub incomplete: ScopeSet,
    policy: ConsentPolicy,
    /// The request has `prompt=consent` (OpenID Connect Core §3.1.2.1).
    ask_again: bool,
    earlier: Option<Consent>,
}

/// The user lacks an attribute of a required scope. The details page insists on those, so this
/// happens only if the operator has removed one since.
#[derive(Debug, PartialEq, Eq)]
pub struct RequiredScopeIncomplete;

impl ConsentRequest {
    pub fn new(
        rules: &ScopeRules,
        client: &ClientSettings,
        user: &User,
        asked: &ScopeSet,
        ask_again: bool,
        earlier: Option<Consent>,
    ) -> Self {
        let offered = rules.permitted(asked, client, Some(&user.standing));
        let required =
            offered.filter(|name| client.added_scopes.contains(name) || rules.meaning(name, client).required);
        let incomplete = offered.filter(|name| !rules.lacking(name, client, user).is_empty());
        Self { offered, required, incomplete, policy: client.consent, ask_again, earlier }
    }

    /// OpenID apps commonly fail without a claim that they asked for, so the user gets the chance to mend that.
    pub fn ask_again_if_unticked(&mut self) {
        self.ask_again |= self.offered.contains(crate::openid::SCOPE)
            && self.offered.iter().any(|name| self.stays_declined(name) && !self.incomplete.contains(name));
    }

    /// The scopes to grant, if there is no need to ask. Pass them through [`Self::leave_out_incomplete`].
    pub fn settled(&self) -> Option<ScopeSet> {
        match self.policy {
            ConsentPolicy::Skip => Some(self.offered.clone()),
            ConsentPolicy::Remember if !self.ask_again => {
                let granted = &self.earlier.as_ref()?.granted;
                let answered = self.offered.iter().all(|name| granted.contains(name) || self.stays_declined(name));
                answered.then(|| self.offered.filter(|name| granted.contains(name)))
            }
            ConsentPolicy::Remember | ConsentPolicy::Always => None,
        }
    }

    /// A declined scope that has since become required is asked for again.
    pub fn stays_declined(&self, name: &str) -> bool {
        !self.required.contains(name) && self.earlier.as_ref().is_some_and(|earlier| earlier.declined.contains(name))
    }

    /// The scopes that could be granted now, if the user filled in their attributes.
    pub fn awaiting_details(&self) -> ScopeSet {
        self.settled().as_ref().unwrap_or(&self.offered).filter(|name| self.incomplete.contains(name))
    }

    /// Takes from settled scopes those that the user would not fill in. Gives the scopes to grant,
    /// and the answer to record, if any, so that the user is not asked for those attributes again.
    pub fn leave_out_incomplete(
        &self,
        settled: &ScopeSet,
    ) -> Result<(ScopeSet, Option<Consent>), RequiredScopeIncomplete> {
        self.check_required_are_complete()?;
        let declined = settled.filter(|name| self.incomplete.contains(name));
        let remember = !declined.is_empty() && self.policy == ConsentPolicy::Remember;
        let granted = settled.filter(|name| !self.incomplete.contains(name));
        Ok((granted, remember.then(|| Consent { declined, ..Consent::default() })))
    }

    /// What a submitted consent page grants and declines.
    pub fn answer(&self, is_ticked: impl Fn(&str) -> bool) -> Result<Consent, RequiredScopeIncomplete> {
        self.check_required_are_complete()?;
        let granted = self
            .offered
            .filter(|name| !self.incomplete.contains(name) && (self.required.contains(name) || is_ticked(name)));
        Ok(Consent { declined: self.offered.filter(|name| !granted.contains(name)), granted })
    }

    fn check_required_are_complete(&self) -> Result<(), RequiredScopeIncomplete> {
        let is_incomplete = self.required.iter().any(|name| self.incomplete.contains(name));
        if is_incomplete { Err(RequiredScopeIncomplete) } else { Ok(()) }
    }
}
