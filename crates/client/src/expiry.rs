//! When an access token is replaced. Only its age counts: what a JWT says is on another clock.

use std::time::Duration;

use crate::clock::Moment;
use crate::vault::Grant;

const LONGEST_MARGIN: Duration = Duration::from_secs(60);
/// Some servers put a date or milliseconds into `expires_in`.
const LONGEST_TRUSTED: Duration = Duration::from_secs(24 * 3600);
const ASSUMED_IF_ABSENT: Duration = Duration::from_secs(300);
/// Zero means "never" to some servers and "now" to others.
const ASSUMED_IF_ZERO: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    Fresh,
    /// Still good, but not for long.
    Due,
    /// Or there is none.
    Expired,
}

pub(crate) fn freshness(grant: &Grant, now: Moment) -> Freshness {
    let Some(access) = &grant.access else { return Freshness::Expired };
    let age = now.since(access.requested);
    if !grant.can_renew() {
        // Nothing could replace it, so it gets the benefit of every doubt.
        let over = age.zip(access.expires_in).is_some_and(|(age, limit)| limit > 0 && age.as_secs() >= limit);
        return if over { Freshness::Expired } else { Freshness::Fresh };
    }
    let lifetime = match access.expires_in {
        None => ASSUMED_IF_ABSENT,
        Some(0) => ASSUMED_IF_ZERO,
        Some(seconds) => Duration::from_secs(seconds),
    };
    match age {
        Some(age) if age < (lifetime - LONGEST_MARGIN.min(lifetime / 5)).min(LONGEST_TRUSTED) => Freshness::Fresh,
        Some(age) if age < lifetime => Freshness::Due,
        _ => Freshness::Expired,
    }
}
