//! Counts of what the token endpoint did, over time and across nodes.

use tokenwheel_core::time::Timestamp;

use crate::Store;
use crate::db::{Pending, params};

const BUCKET_MILLIS: i64 = 5 * 60 * 1000;
const KEPT_SECONDS: u32 = 31 * 24 * 60 * 60;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Activity {
    pub starts_at: Timestamp,
    pub outcome: String,
    pub requests: u64,
}

impl Store {
    /// Adds to the bucket that holds `now`, and drops buckets that are over a month old.
    pub fn add_activity(&self, mut counts: Vec<(&'static str, u64)>, now: Timestamp) -> Pending<'_, ()> {
        // Nodes lock the rows in one order.
        counts.sort_unstable();
        let starts_at = now.millis() - now.millis().rem_euclid(BUCKET_MILLIS);
        self.db.write(move |tx| async move {
            let sql = "INSERT INTO activity (starts_at, outcome, requests) VALUES ($1, $2, $3)
                    ON CONFLICT (starts_at, outcome) DO UPDATE SET requests = activity.requests + $3";
            for (outcome, requests) in counts {
                tx.execute(sql, &params![starts_at, outcome, requests]).await?;
            }
            tx.execute("DELETE FROM activity WHERE starts_at < $1", &params![now.minus_seconds(KEPT_SECONDS)])
                .await
                .map(drop)
        })
    }

    /// Sums from `since` on, in steps of `step_seconds`. Empty steps are left out.
    pub fn activity(&self, since: Timestamp, step_seconds: u32) -> Pending<'_, Vec<Activity>> {
        let sql = "SELECT starts_at - (starts_at - $1) % $2, outcome, CAST(SUM(requests) AS BIGINT)
            FROM activity WHERE starts_at >= $1 GROUP BY 1, 2";
        let step = i64::from(step_seconds.max(1)) * 1000;
        self.db.read(move |tx| async move {
            tx.all(sql, &params![since, step], |row| {
                Ok(Activity { starts_at: row.take()?, outcome: row.take()?, requests: row.take()? })
            })
            .await
        })
    }
}
