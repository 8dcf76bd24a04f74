//! The rotation rule, row by row.

use tokenwheel_core::attempt::REMEMBERED;
use tokenwheel_core::client::Rotation::{Grace, Never, SingleUse, UntilUsed};
use tokenwheel_core::client::{Client, ClientSettings, OnPermissionChange, Rotation};
use tokenwheel_core::rotation::Decision::{Refuse, Repeat, Rotate};
use tokenwheel_core::rotation::Refusal::{self, DelayedDuplicate, Reuse};
use tokenwheel_core::rotation::{self, Decision, Presented};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::{EndReason, Session};
use tokenwheel_core::user::Standing;

use crate::{POLICIES, at, client, key, login};

struct Case {
    client: Client,
    session: Session,
    user: Option<Standing>,
}

impl Case {
    /// A session that was refreshed at time 0 once for each of `keys`.
    fn after(rotation: Rotation, keys: &[Option<u8>]) -> Self {
        let client = client(ClientSettings { rotation, ..Default::default() });
        let mut case = Self { session: login(&client), client, user: Some(Standing::default()) };
        for key in keys {
            assert_eq!(case.present(case.session.generation, *key, 0), Rotate);
        }
        case
    }

    fn present(&mut self, generation: u64, attempt: Option<u8>, seconds: i64) -> Decision {
        self.apply(&Presented { generation, attempt: attempt.map(key), ..Presented::default() }, seconds)
    }

    fn apply(&mut self, presented: &Presented, seconds: i64) -> Decision {
        let before = self.session.clone();
        let applied = rotation::refresh(&mut self.session, &self.client, self.user.as_ref(), presented, at(seconds));
        assert_eq!(applied.changed, self.session != before);
        applied.decision
    }
}

#[test]
fn the_table() {
    // The policy, the keys of earlier refreshes, what is presented and when; then the decision and the generation after.
    #[rustfmt::skip]
    let rows: [(_, &[Option<u8>], _, _, _, _, _); 18] = [
        (Never,     &[None, None],       0, None,    999, Rotate,                   0),
        (Never,     &[Some(1)],          0, Some(2), 0,   Rotate,                   0),
        (SingleUse, &[None],             1, None,    0,   Rotate,                   2),
        (SingleUse, &[None],             0, None,    0,   Refuse(Reuse),            1),
        (SingleUse, &[Some(1)],          0, Some(1), 999, Repeat,                   1),
        (Grace,     &[None],             0, None,    59,  Repeat,                   1),
        (Grace,     &[None],             0, None,    60,  Refuse(Reuse),            1),
        (Grace,     &[None, None],       0, None,    0,   Refuse(Reuse),            2),
        (Grace,     &[Some(1)],          0, None,    0,   Refuse(Reuse),            1),
        (Grace,     &[Some(1)],          0, Some(2), 0,   Refuse(Reuse),            1),
        (Grace,     &[None],             0, Some(1), 0,   Refuse(Reuse),            1),
        (Grace,     &[Some(1), Some(2)], 0, Some(1), 999, Refuse(DelayedDuplicate), 2),
        (Grace,     &[Some(1), None],    0, Some(1), 0,   Refuse(DelayedDuplicate), 2),
        (Grace,     &[Some(1), Some(2)], 0, Some(2), 0,   Refuse(Reuse),            2),
        (Grace,     &[None],             5, None,    0,   Rotate,                   6),
        (UntilUsed, &[None],             0, None,    999, Repeat,                   1),
        (UntilUsed, &[None, None],       0, None,    0,   Refuse(Reuse),            2),
        (UntilUsed, &[Some(1)],          0, None,    0,   Refuse(Reuse),            1),
    ];
    for (index, (rotation, keys, generation, attempt, seconds, decision, after)) in rows.into_iter().enumerate() {
        let mut case = Case::after(rotation, keys);
        assert_eq!(case.present(generation, attempt, seconds), decision, "row {index}");
        assert_eq!(
            (case.session.generation, case.session.revoked.is_some()),
            (after, decision == Refuse(Reuse)),
            "row {index}"
        );
    }
}

#[test]
fn earlier_rules_win_over_both_rotation_and_reuse() {
    type Change = fn(&mut Case);
    let rows: [(Change, Refusal); 7] = [
        (|case| case.client.id = "other".into(), Refusal::OtherClient),
        (|case| case.session.idle_expires_at = Some(at(9)), Refusal::Ended(EndReason::Idle)),
        (|case| case.session.max_expires_at = Some(at(9)), Refusal::Ended(EndReason::MaxAge)),
        (|case| case.user = None, Refusal::Ended(EndReason::UserDeleted)),
        (|case| case.user.as_mut().unwrap().disabled = true, Refusal::UserDisabled),
        (|case| case.client.settings.disabled = true, Refusal::ClientDisabled),
        (
            |case| {
                case.client.settings.on_permission_change = OnPermissionChange::Deny;
                case.user.as_mut().unwrap().permissions_version += 1;
            },
            Refusal::PermissionsChanged,
        ),
    ];
    for (change, refusal) in rows {
        for (rotation, generation) in POLICIES.into_iter().flat_map(|rotation| [(rotation, 0), (rotation, 2)]) {
            let mut case = Case::after(rotation, &[None, None]);
            change(&mut case);
            let before = case.session.clone();
            assert_eq!(case.present(generation, None, 9), Refuse(refusal.clone()));
            assert_eq!(case.session == before, refusal != Refusal::PermissionsChanged, "{refusal:?}");
        }
    }
}

#[test]
fn a_retry_extends_neither_the_grace_nor_the_idle_lifetime() {
    let mut case = Case::after(Grace, &[None]);
    let deadline = case.session.idle_expires_at;
    assert_eq!(case.present(0, None, 59), Repeat);
    assert_eq!(case.session.idle_expires_at, deadline);
    assert_eq!(case.present(0, None, 60), Refuse(Reuse));
}

#[test]
fn duplicates_are_recognised_as_far_back_as_keys_are_remembered() {
    let keys: Vec<_> = (0..=REMEMBERED as u8).map(Some).collect();
    let mut case = Case::after(SingleUse, &keys);
    assert_eq!(case.present(1, Some(1), 0), Refuse(DelayedDuplicate));
    assert_eq!(case.present(0, Some(0), 0), Refuse(Reuse));
}

#[test]
fn a_wrong_scope_costs_no_token_and_hides_no_reuse() {
    let mut case = Case::after(SingleUse, &[None]);
    let asking = |generation| Presented { generation, scope: ScopeSet::parse("admin").ok(), ..Presented::default() };
    assert_eq!(case.apply(&asking(1), 0), Refuse(Refusal::ScopeNotGranted("admin".into())));
    assert_eq!(case.session.generation, 1);
    assert_eq!(case.apply(&asking(0), 0), Refuse(Reuse));
}
