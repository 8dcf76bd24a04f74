//! The operator's reviews of users' details. They are kept apart from the attributes, which users fill in.

use std::collections::{BTreeSet, HashMap};

use tokenwheel_core::sharing::{Review, UserDetails, Verification, VerificationStatus, value_of};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Attributes, User};

use crate::db::{Json, Param, Pending, Row, ToParam, Tx, params};
use crate::error::{Result, StoreError};
use crate::users::{STANDING_COLUMNS, read_standing};
use crate::{Store, users};

impl Store {
    /// `None` if there is no such user.
    pub fn user_details(&self, subject: &str) -> Pending<'_, Option<UserDetails>> {
        let subject = subject.to_owned();
        self.db.read(|tx| async move { dossiers(&tx, &[subject.as_str()]).await?.remove(&subject).transpose() })
    }

    /// Sets a verification's status, if the user's attributes still hold the values in `checked`.
    /// `None` if there is no such user.
    pub fn record_review<'a>(
        &'a self,
        subject: &'a str,
        name: &'a str,
        status: VerificationStatus,
        checked: Attributes,
        now: Timestamp,
    ) -> Pending<'a, Option<Review>> {
        Box::pin(async move {
            Verification::check_name(name)?;
            let subject = subject.to_owned();
            let review =
                Review { name: name.to_owned(), status, reviewed_at: now, changed_attributes: BTreeSet::new() };
            self.db
                .write(move |tx| async move {
                    let Some(user) = users::find(&tx, &subject, "FOR SHARE").await? else { return Ok(None) };
                    if let Some(name) = checked.keys().find(|name| differs(name, &checked, &user.attributes)) {
                        return Err(StoreError::Conflict(format!(
                            "the user's attribute {name:?} is not as in details: check it again"
                        )));
                    }
                    let sql = "INSERT INTO reviews (subject, name, status, reviewed_at, changed_attributes)
                    VALUES ($1, $2, $3, $4, '[]') ON CONFLICT (subject, name)
                    DO UPDATE SET status = $3, reviewed_at = $4, changed_attributes = '[]'";
                    tx.execute(sql, &params![subject, review.name, status, now]).await?;
                    Ok(Some(review))
                })
                .await
        })
    }
}

/// Notes on each of the user's reviews which attributes have changed. The caller holds the user's lock.
pub(crate) async fn note_changes(tx: &Tx, before: &User, after: &User) -> Result<()> {
    let (old, new) = (&before.attributes, &after.attributes);
    let changed: Vec<String> = old.keys().chain(new.keys()).filter(|name| differs(name, old, new)).cloned().collect();
    if changed.is_empty() {
        return Ok(());
    }
    let user_details = dossiers(tx, &[after.id.as_str()]).await?.remove(&after.id).transpose()?;
    for mut review in user_details.map(|user_details| user_details.reviews).unwrap_or_default() {
        review.changed_attributes.extend(changed.iter().cloned());
        let sql = "UPDATE reviews SET changed_attributes = $3 WHERE subject = $1 AND name = $2";
        tx.execute(sql, &params![after.id, review.name, Json(&review.changed_attributes)]).await?;
    }
    Ok(())
}

/// By subject. One statement reads a user with their reviews, so that no approval is paired with
/// details of another moment. An unreadable row fails only its own user.
pub(crate) async fn dossiers(tx: &Tx, subjects: &[&str]) -> Result<HashMap<String, Result<UserDetails>>> {
    let keys: Vec<Param<'_>> = subjects.iter().map(ToParam::to_param).collect();
    let sql = format!(
        "SELECT u.id, {STANDING_COLUMNS}, u.attributes, r.subject, r.name, r.status, r.reviewed_at, r.changed_attributes
         FROM users u LEFT JOIN reviews r ON r.subject = u.id WHERE u.id = ANY($1)"
    );
    let mut found = HashMap::<String, Result<UserDetails>>::new();
    for (subject, row) in tx.all_by_keys(&sql, &keys, |row| Ok((row.key("users")?, read_row(row)))).await? {
        match (found.get_mut(&subject), row) {
            (Some(Ok(user_details)), Ok(more)) => user_details.reviews.extend(more.reviews),
            (Some(Err(_)), _) => {}
            (_, row) => drop(found.insert(subject, row)),
        }
    }
    Ok(found)
}

/// A user, with at most one of their reviews.
fn read_row(row: &mut Row<'_>) -> Result<UserDetails> {
    let mut user_details = UserDetails { standing: read_standing(row)?, attributes: row.json()?, reviews: Vec::new() };
    if row.joined_key::<String>("reviews")?.is_some() {
        user_details.reviews.push(Review {
            name: row.take()?,
            status: row.take()?,
            reviewed_at: row.take()?,
            changed_attributes: row.json()?,
        });
    }
    Ok(user_details)
}

fn differs(name: &str, one: &Attributes, other: &Attributes) -> bool {
    value_of(one, name) != value_of(other, name)
}
