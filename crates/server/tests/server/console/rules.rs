//! Every route against every role. A route that is not in rules.txt fails this test.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Browser, Reply, TestServer};

use crate::console::desk::{Desk, signed_in};

/// A path pattern and a method.
type Route = (String, String);

struct Caller {
    /// The rules that let it in.
    meets: Vec<&'static str>,
    browser: Browser,
    csrf_token: String,
}

fn rules() -> BTreeMap<Route, &'static str> {
    let mut rules = BTreeMap::new();
    for line in include_str!("rules.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let [rule, methods, path] = line.split_whitespace().collect::<Vec<_>>().try_into().unwrap();
        rules.extend(methods.split(',').map(|method| ((path.to_owned(), method.to_owned()), rule)));
    }
    rules
}

/// The paths come from the router, and the methods from its answer to one that it does not take.
async fn served_routes(server: &TestServer) -> BTreeSet<Route> {
    let description = server.server.describe_routes();
    let mut routes = BTreeSet::new();
    for path in description.split('"').filter(|text| text.starts_with('/') && !text.contains("__private__")) {
        let reply =
            Reply::to(server.request("PROPFIND".parse().unwrap(), &filled_in(path)).bearer_auth(ADMIN_TOKEN)).await;
        let methods = if reply.status == 405 { reply.header("allow") } else { "GET" };
        routes.extend(
            methods.split(',').filter(|method| *method != "HEAD").map(|method| (path.to_owned(), method.to_owned())),
        );
    }
    routes
}

/// Only dashboards get an id that exists, so nothing is changed.
fn filled_in(path: &str) -> String {
    let id = if path.contains("/dashboard/") { "shop" } else { "nothing" };
    path.split('/').map(|segment| if segment.starts_with('{') { id } else { segment }).collect::<Vec<_>>().join("/")
}

async fn callers(desk: &Desk, rights: Vec<&'static str>) -> Vec<Caller> {
    let server = &desk.server;
    let (owner, neighbour) = (signed_in(server, "owen").await, signed_in(server, "nina").await);
    server.client(json!({"client_id": "other"})).await;
    for path in ["/clients/shop/owners/id-owen", "/clients/other/owners/id-nina"] {
        server.admin("PUT", path, Value::Null).await.ok();
    }
    let bearer = |token: &str| Browser::new(server).with_header("authorization", &format!("Bearer {token}"));
    let mut all = vec![
        (vec![], Browser::new(server)),
        (vec!["user"], signed_in(server, "ursula").await),
        (vec!["user", "any-owner"], neighbour),
        (vec!["user", "any-owner", "owner"], owner),
        (vec!["user", "any-owner", "owner", "operator"], desk.browser.clone()),
        (rights.clone(), bearer(ADMIN_TOKEN)),
    ];
    for right in &rights {
        let token = server.admin("POST", "/admin-tokens", json!({"name": right, "rights": [right]})).await.ok();
        all.push((if *right == "all" { rights.clone() } else { vec![right] }, bearer(token.text("token"))));
    }
    let mut callers = Vec::new();
    for (meets, browser) in all {
        let csrf_token = browser.open("/sign-in").await.form().values("csrf_token")[0].to_owned();
        callers.push(Caller { meets, browser, csrf_token });
    }
    callers
}

#[tokio::test]
async fn every_route_admits_exactly_the_roles_of_its_rule() {
    let (desk, rules) = (Desk::start(Backend::Sqlite).await, rules());
    let (served, listed) = (served_routes(&desk.server).await, rules.keys().cloned().collect());
    assert_eq!(served.difference(&listed).collect::<Vec<_>>(), [] as [&Route; 0], "these routes have no rule");
    assert_eq!(listed.difference(&served).collect::<Vec<_>>(), [] as [&Route; 0], "these rules have no route");

    let rights: BTreeSet<&str> = rules.values().copied().filter(|rule| *rule == "all" || rule.contains(':')).collect();
    let callers = callers(&desk, rights.into_iter().collect()).await;
    let mut faults = Vec::new();
    for ((path, method), rule) in &rules {
        // Signing out would change the other roles, and what is open to a stranger is open to them.
        for caller in callers.iter().take(if *rule == "anyone" { 1 } else { usize::MAX }) {
            let request = caller.browser.request(method.parse().unwrap(), &filled_in(path));
            let form = [("csrf_token", &caller.csrf_token)];
            let reply = caller.browser.send(if method == "GET" { request } else { request.form(&form) }).await;
            let sent_to_sign_in = reply.header("location").starts_with("/sign-in") && !path.starts_with("/sign-in");
            let admitted = match *rule {
                "credentials" => reply.status < 400,
                _ => !matches!(reply.status, 401 | 403) && !sent_to_sign_in,
            };
            if reply.status >= 500 || admitted != (*rule == "anyone" || caller.meets.contains(rule)) {
                faults.push(format!("{method} {path} is for {rule}, and {:?} got {}", caller.meets, reply.status));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
