//! Consent, and refreshes that ask for what it withheld.

use serde_json::json;
use tokenwheel_core::consent::{Consent, ConsentRequest, RequiredScopeIncomplete};
use tokenwheel_core::scope::ScopeRules;
use tokenwheel_core::user::{Standing, User};
use tokenwheel_core::withheld::without_withheld;

use crate::{at, from_json, scope};

/// The user has no attributes, and is no institution.
fn request(policy: &str, asked: &str, ask_again: bool, earlier: Option<Consent>) -> ConsentRequest {
    let rules = ScopeRules {
        defined: from_json(json!({
            "terms": {"required": true},
            "phone": {"attributes": ["phone"]},
            "address": {"attributes": ["address"], "required": true},
            "treasury": {"user_kind": "institution"},
        })),
        ..ScopeRules::default()
    };
    let scopes = scope("read write added terms phone address treasury");
    let client = from_json(json!({"consent": policy, "scopes": scopes, "added_scopes": ["added"]}));
    ConsentRequest::new(&rules, &client, &User::new("ann".into(), at(0)), &scope(asked), ask_again, earlier)
}

fn consent(granted: &str, declined: &str) -> Consent {
    Consent { granted: scope(granted), declined: scope(declined) }
}

#[test]
fn an_answer_grants_the_ticked_and_the_required_but_nothing_incomplete_or_forbidden() {
    let request = request("remember", "read write added terms phone treasury", false, None);
    assert_eq!(request.answer(|_| true), Ok(consent("read write added terms", "phone")));
    assert_eq!(request.answer(|name| name == "write"), Ok(consent("write added terms", "read phone")));
    assert_eq!(request.answer(|_| false), Ok(consent("added terms", "read write phone")));
}

#[test]
fn earlier_answers_settle_a_request_only_if_they_cover_it() {
    let earlier = || Some(consent("read phone", "write terms"));
    let settled = |policy, asked, ask_again| request(policy, asked, ask_again, earlier()).settled();
    assert_eq!(settled("remember", "read write treasury", false), Some(scope("read")));
    assert_eq!(settled("remember", "read added", false), None);
    assert_eq!(settled("remember", "read terms", false), None, "it was declined, but is required now");
    assert_eq!(settled("remember", "read", true), None);
    assert_eq!(settled("always", "read", false), None);
    assert_eq!(settled("skip", "read write treasury", true), Some(scope("read write")));
    assert_eq!(
        request("remember", "", false, None).settled(),
        None,
        "a first login is asked about, even with no scope"
    );
}

#[test]
fn details_are_not_asked_for_a_scope_that_stays_declined() {
    let awaiting = |earlier| request("remember", "read phone", false, earlier).awaiting_details();
    assert_eq!(awaiting(None), scope("phone"));
    assert_eq!(awaiting(Some(consent("read phone", ""))), scope("phone"));
    assert_eq!(awaiting(Some(consent("read", "phone"))), scope(""));
}

#[test]
fn an_incomplete_scope_is_left_out_and_remembered_as_declined() {
    let leave_out = |policy, asked| request(policy, asked, false, None).leave_out_incomplete(&scope(asked));
    assert_eq!(leave_out("remember", "read phone"), Ok((scope("read"), Some(consent("", "phone")))));
    assert_eq!(leave_out("remember", "read"), Ok((scope("read"), None)));
    assert_eq!(leave_out("skip", "read phone"), Ok((scope("read"), None)));
}

#[test]
fn nothing_is_granted_while_a_required_scope_is_incomplete() {
    let request = request("skip", "read address", false, None);
    assert_eq!(request.answer(|_| true), Err(RequiredScopeIncomplete));
    assert_eq!(request.leave_out_incomplete(&request.offered), Err(RequiredScopeIncomplete));
}

#[test]
fn a_refresh_may_repeat_withheld_scopes_but_no_others() {
    let client = from_json(json!({"scopes": scope("read write declined forbidden unasked")}));
    let user = Standing { permissions: Some(scope("read write declined unasked")), ..Standing::default() };
    for (asked, expected) in [
        ("read declined forbidden", Some("read")),
        ("read unasked", None),
        ("read unregistered", None),
        ("declined forbidden", None),
    ] {
        let rules = ScopeRules::default();
        let kept =
            without_withheld(&rules, &client, Some(&user), &scope(asked), &scope("read write"), &scope("declined"));
        assert_eq!(kept, expected.map(scope), "{asked}");
    }
}
