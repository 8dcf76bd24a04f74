//! A client's consenting users, each with only what they share with it.
//!
//! SQL walks an index and drops the rows that cannot match. What is shared depends on today's
//! rules, so each remaining row is checked again here.

use serde_json::Value;
use tokenwheel_core::client::Client;
use tokenwheel_core::scope::{ScopeRules, ScopeSet};
use tokenwheel_core::sharing::{Disclosure, VerificationStatus};
use tokenwheel_core::time::Timestamp;

use super::reviews;
use crate::catalog::scopes;
use crate::db::{Conditions, Pending, Row};
use crate::error::Result;
use crate::{Page, Store};

/// The fewest rows read at once. Each batch is a read of its own, so a long search holds no connection.
const BATCH: u32 = 100;

/// Users who match every field that is set.
#[derive(Clone, Debug, Default)]
pub struct ConsentFilter {
    pub counted: Option<bool>,
    /// Part of the user's id or of a shared value, in any case.
    pub search: Option<String>,
    /// The user shares the verification of this name.
    pub verification: Option<String>,
    /// That verification has this status; with none named, any shared one has.
    pub status: Option<VerificationStatus>,
}

#[derive(Clone, Debug)]
pub struct ConsentingUser {
    pub subject: String,
    /// Whether a code has been exchanged under this consent.
    pub counted: bool,
    /// When the user last answered.
    pub consented_at: Timestamp,
    pub shared: Disclosure,
}

struct Candidate {
    subject: String,
    counted: bool,
    consented_at: Timestamp,
    granted: ScopeSet,
}

impl Store {
    /// By rising subject.
    pub fn list_consenting_users<'a>(
        &'a self,
        rules: &'a ScopeRules,
        client: &'a Client,
        filter: &'a ConsentFilter,
        page: Page<String>,
    ) -> Pending<'a, Vec<ConsentingUser>> {
        Box::pin(async move {
            if let Some(name) = rules.first_unreadable(client.settings.scopes.as_str(), &client.settings) {
                return Err(scopes::unreadable(&self.db.unreadable, name));
            }
            let filter =
                ConsentFilter { search: filter.search.as_ref().map(|text| text.to_lowercase()), ..filter.clone() };
            let (wanted, batch) = (page.limit as usize, page.limit.max(BATCH));
            let (mut found, mut after) = (Vec::new(), page.after);
            loop {
                let (sql, matching) = filter.candidates(rules, client, after, batch);
                let (candidates, dossiers) = self
                    .db
                    .read_bulk(|tx| async move {
                        let candidates = tx.all(&sql, &matching.params, read_candidate).await?;
                        let subjects: Vec<&str> =
                            candidates.iter().map(|candidate| candidate.subject.as_str()).collect();
                        let dossiers = reviews::dossiers(&tx, &subjects).await?;
                        Ok((candidates, dossiers))
                    })
                    .await?;
                after = candidates.get(batch as usize - 1).map(|last| last.subject.clone());
                let users =
                    candidates.into_iter().filter_map(|Candidate { subject, counted, consented_at, granted }| {
                        let shared = rules.disclose(&granted, &client.settings, dossiers.get(&subject)?.as_ref().ok()?);
                        Some(ConsentingUser { subject, counted, consented_at, shared })
                    });
                let room = wanted - found.len();
                found.extend(users.filter(|user| filter.matches(user)).take(room));
                if found.len() == wanted || after.is_none() {
                    return Ok(found);
                }
            }
        })
    }
}

impl ConsentFilter {
    /// A query for the next rows that may match. It never leaves out one that does.
    fn candidates(
        &self,
        rules: &ScopeRules,
        client: &Client,
        after: Option<String>,
        limit: u32,
    ) -> (String, Conditions) {
        let mut matching = Conditions::default()
            .and("c.client_id = ?", Some(&client.id))
            .and("c.counted = ?", self.counted)
            .and("c.subject > ?", after)
            .and(
                "(SELECT lower(u.id || u.attributes) FROM users u WHERE u.id = c.subject) LIKE ?",
                self.search.as_deref().and_then(like_pattern),
            );
        let verified = self.verification_clause(rules, client, &mut matching);
        let sql = format!(
            "SELECT c.subject, c.counted, c.updated_at, c.granted FROM consents c
             WHERE {} AND ({verified}) ORDER BY c.subject LIMIT {limit}",
            matching.sql()
        );
        (sql, matching)
    }

    fn verification_clause(&self, rules: &ScopeRules, client: &Client, matching: &mut Conditions) -> String {
        if self.verification.is_none() && self.status.is_none() {
            return "TRUE".to_owned();
        }
        let mut alternatives = vec!["FALSE".to_owned()];
        for scope in client.settings.scopes.iter() {
            let verification = rules.meaning(scope, &client.settings).verification;
            let Some(verification) = verification.filter(|check| self.asks_about(&check.name)) else { continue };
            let granted = format!("c.granted LIKE {}", matching.bind(&format!("%{scope}%")));
            let Some(status) = self.status else {
                alternatives.push(granted);
                continue;
            };
            let (name, word) = (matching.bind(&verification.name), matching.bind(&<&str>::from(status)));
            let review = format!("FROM reviews r WHERE r.subject = c.subject AND r.name = {name}");
            alternatives.push(match status {
                VerificationStatus::Pending => format!(
                    "({granted} AND COALESCE((SELECT r.status {review} AND r.changed_attributes = '[]'), {word}) = {word})"
                ),
                _ => format!("({granted} AND (SELECT r.status {review}) = {word})"),
            });
        }
        alternatives.join(" OR ")
    }

    fn asks_about(&self, verification: &str) -> bool {
        self.verification.as_deref().is_none_or(|name| name == verification)
    }

    fn matches(&self, user: &ConsentingUser) -> bool {
        let Disclosure { attributes, verifications, .. } = &user.shared;
        let is_found = self.search.as_deref().is_none_or(|text| {
            user.subject.to_lowercase().contains(text) || attributes.values().any(|value| holds(value, text))
        });
        let is_verified = (self.verification.is_none() && self.status.is_none())
            || verifications
                .iter()
                .any(|(name, status)| self.asks_about(name) && self.status.is_none_or(|s| s == *status));
        is_found && is_verified
    }
}

/// Matches the longest part of `text` that JSON, `LIKE` and both databases' `lower` all take literally.
fn like_pattern(text: &str) -> Option<String> {
    let parts = text.split(|c: char| !matches!(c, ' '..='~') || matches!(c, '"' | '\\' | '%' | '_'));
    parts.filter(|part| !part.is_empty()).max_by_key(|part| part.len()).map(|part| format!("%{part}%"))
}

fn holds(value: &Value, text: &str) -> bool {
    match value {
        Value::String(string) => string.to_lowercase().contains(text),
        Value::Number(number) => number.to_string().contains(text),
        Value::Array(items) => items.iter().any(|item| holds(item, text)),
        Value::Object(members) => members.values().any(|member| holds(member, text)),
        Value::Null | Value::Bool(_) => false,
    }
}

fn read_candidate(row: &mut Row<'_>) -> Result<Candidate> {
    Ok(Candidate { subject: row.take()?, counted: row.take()?, consented_at: row.take()?, granted: row.take()? })
}
