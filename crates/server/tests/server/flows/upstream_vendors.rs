//! Sign-ins through mocks of what well-known providers do differently.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Page, on_both_stores};

use crate::flows::provider::{CLIENT_ID, Provider, SECRET, sent, sign};
use crate::flows::site::{Site, id_claims, merged, with_query};

on_both_stores!(each_sign_in_sets_the_mapped_groups_and_the_verified_flag);

const BUTTON: &str = "Continue with corp";
const TENANTS: [&str; 2] = ["72f988bf-86f1-41af-91ab-2d7cd011db47", "9188040d-6c67-4c5b-b112-36a304b66dad"];

struct Setup {
    site: Site,
    provider: Provider,
}

impl Setup {
    async fn new(backend: Backend, fields: Value) -> Self {
        let site = Site::start(backend, json!({})).await;
        Self { provider: Provider::start(&site, "corp", merged(json!({"create_users": true}), fields)).await, site }
    }

    fn configure(&self, changes: Value) -> Value {
        let mut script = self.provider.script.lock();
        let changes = serde_json::from_str(&changes.to_string().replace("ORIGIN", &self.provider.issuer)).unwrap();
        let without_iss =
            merged(script.configuration.take(), json!({"authorization_response_iss_parameter_supported": null}));
        script.configuration = merged(without_iss, changes);
        script.configuration.clone()
    }

    fn serve(&self, path: &str, page: Value) {
        self.provider.script.lock().pages.insert(path.to_owned(), page);
    }

    async fn change(&self, fields: Value) {
        self.site.server.admin("PATCH", "/providers/corp", fields).await.ok();
    }

    /// The redirect to the provider, and where the browser ends. The answer has no `iss`.
    async fn sign_in(&self, asked: &[(&str, &str)], claims: Value) -> (Page, Page) {
        let browser = self.site.browser();
        let away = self.site.authorize(&browser, asked).await.press(BUTTON).await;
        let valid =
            json!({"iss": self.provider.issuer, "sub": "up-1", "aud": CLIENT_ID, "nonce": sent(&away).get("nonce")});
        let now = self.site.server.clock.now().seconds();
        let claims = merged(merged(valid, json!({"iat": now, "exp": now + 300})), claims);
        let answer = self.provider.answer(&away, &sign(&self.provider.key, &claims));
        let back = browser.open(answer.split("&iss=").next().unwrap()).await;
        (away, back)
    }

    async fn user(&self, claims: Value) -> Value {
        let tokens = self.site.tokens(&self.sign_in(&[], claims).await.1).await;
        self.site.admin_get(&format!("/users/{}", id_claims(&tokens)["sub"].as_str().unwrap())).await
    }
}

async fn each_sign_in_sets_the_mapped_groups_and_the_verified_flag(backend: Backend) {
    let setup = Setup::new(backend, json!({"group_map": {"Eng": "staff", "Ops": "staff", "Root": "admins"}})).await;
    setup.configure(json!({}));
    let email = json!({"email": "ann@corp.example", "email_verified": "true"});
    let user = setup.user(merged(email.clone(), json!({"groups": ["Eng", "Ops", "Root", "admins", "other"]}))).await;
    assert_eq!(json!([user["groups"], user["attributes"]["email_verified"]]), json!([["staff", "admins"], true]));
    let path = format!("/users/{}", user["id"].as_str().unwrap());
    let local = json!({"groups": ["admins", "local"], "attributes": {"email": "ann@corp.example"}});
    setup.site.server.admin("PATCH", &path, local).await.ok();
    let user = setup.user(merged(email, json!({"groups": "Ops"}))).await;
    assert_eq!(json!([user["groups"], user["attributes"]["email_verified"]]), json!([["local", "staff"], true]));
    assert_eq!(setup.user(json!({})).await["groups"], json!(["local"]));

    // Keycloak, Auth0 and Zitadel.
    for (claim, claims) in [
        ("realm_access.roles", json!({"realm_access": {"roles": ["Root"]}})),
        ("https://corp.example/roles", json!({"https://corp.example/roles": ["Root"]})),
        ("urn:zitadel:iam:org:project:roles", json!({"urn:zitadel:iam:org:project:roles": {"Root": {"1": "corp"}}})),
    ] {
        setup.change(json!({"groups_claim": claim})).await;
        assert_eq!(setup.user(claims).await["groups"], json!(["local", "admins"]), "{claim}");
    }
    setup.change(json!({"groups_claim": null})).await;
    setup.site.server.admin("DELETE", &format!("{path}/identities/corp"), Value::Null).await.ok();
    assert_eq!(setup.site.admin_get(&path).await["groups"], json!(["local"]));
    setup.site.server.admin("PUT", &format!("{path}/identities/corp"), json!({"upstream_subject": "up-1"})).await.ok();
    setup.site.server.admin("PATCH", &path, json!({"groups": [], "claims": {"full": "x".repeat(4080)}})).await.ok();
    assert_eq!(setup.user(json!({"groups": ["Root"]})).await["groups"], json!([]));
}

#[tokio::test]
async fn what_the_id_token_lacks_comes_from_userinfo_for_the_same_subject() {
    let setup = Setup::new(Backend::Sqlite, json!({"group_map": {"Eng": "staff"}})).await;
    setup.configure(json!({"userinfo_endpoint": "ORIGIN/userinfo"}));
    setup.sign_in(&[], json!({})).await.1.assert_shows(502, "details");
    setup.serve(
        "/userinfo",
        json!({"sub": "up-1", "email": "ann@corp.example", "email_verified": true, "groups": ["Eng"]}),
    );
    let ann = setup.user(json!({})).await;
    setup.sign_in(&[], json!({"sub": "up-2"})).await.1.assert_shows(502, "another subject");
    let other = setup.user(json!({"sub": "up-2", "groups": []})).await;
    assert_eq!(json!([ann["username"], ann["groups"]]), json!(["corp:ann@corp.example", ["staff"]]));
    assert_eq!(json!([other["attributes"], other["groups"]]), json!([{}, []]));

    let shared = json!({"aud": [CLIENT_ID, "project"], "azp": CLIENT_ID});
    setup.sign_in(&[], shared.clone()).await.1.assert_shows(502, "other_audiences");
    setup.change(json!({"other_audiences": true})).await;
    assert_eq!(setup.user(shared.clone()).await["id"], ann["id"]);
    setup.sign_in(&[], merged(shared, json!({"azp": null}))).await.1.assert_shows(502, "aud is not");
}

#[tokio::test]
async fn entras_tenants_are_kept_apart() {
    let setup = Setup::new(
        Backend::Sqlite,
        json!({"issuer": "ORIGIN/common/v2.0", "groups_claim": "roles", "group_map": {"Root": "admins"}}),
    )
    .await;
    setup.serve(
        "/common/v2.0/.well-known/openid-configuration",
        setup.configure(json!({"issuer": "ORIGIN/{tenantid}/v2.0"})),
    );
    let of = |tenant: &str| json!({"iss": format!("{}/{tenant}/v2.0", setup.provider.issuer), "tid": tenant, "roles": ["Root"], "email": "boss@corp.example"});
    let (ours, theirs) = (setup.user(of(TENANTS[0])).await, setup.user(of(TENANTS[1])).await);
    assert_ne!(ours["id"], theirs["id"]);
    assert_eq!(json!([theirs["groups"], theirs["attributes"]]), json!([[], {}]));
    setup.sign_in(&[], merged(of(TENANTS[1]), json!({"tid": TENANTS[0]}))).await.1.assert_shows(502, "tid is not");
    setup.sign_in(&[], of("{tenantid}")).await.1.assert_shows(502, "iss is another");

    setup.change(json!({"tenants": [TENANTS[0]]})).await;
    assert_eq!(setup.user(of(TENANTS[0])).await["groups"], json!(["admins"]));
    setup.sign_in(&[], of(TENANTS[1])).await.1.assert_shows(502, "not among");
}

#[tokio::test]
async fn the_configuration_may_be_elsewhere_but_redirect_only_within_its_origin() {
    let policy = "/corp/B2C_1_in/v2.0/.well-known/openid-configuration";
    let setup = Setup::new(Backend::Sqlite, json!({"metadata_url": format!("ORIGIN{policy}")})).await;
    setup.serve(policy, setup.configure(json!({})));
    let user = setup.user(json!({})).await;
    setup.change(json!({"metadata_url": null})).await;
    setup.provider.script.lock().configuration = policy.into();
    assert_eq!(setup.user(json!({})).await["id"], user["id"]);
    setup.provider.script.lock().configuration =
        format!("{}{policy}", setup.provider.issuer.replace("127.0.0.1", "localhost")).into();
    setup.site.browser().open("/sign-in").await.press(BUTTON).await.assert_shows(502, "redirect");
}

#[tokio::test]
async fn choosing_an_account_needs_no_auth_time() {
    let setup = Setup::new(Backend::Sqlite, json!({})).await;
    for (configuration, prompt) in [
        (json!({}), "select_account"),
        (json!({"claims_supported": ["auth_time"]}), "login"),
        (json!({"prompt_values_supported": ["select_account"]}), "select_account"),
    ] {
        setup.configure(configuration);
        let (away, back) = setup.sign_in(&[("prompt", "select_account")], json!({})).await;
        assert_eq!(sent(&away)["prompt"], prompt);
        back.code();
    }
    for asked in [[("prompt", "select_account login")].as_slice(), &[("prompt", "select_account"), ("max_age", "60")]] {
        setup.sign_in(asked, json!({})).await.1.assert_shows(400, "recent sign-in");
    }
    let signed_in = setup.site.signed_in("alice").await;
    setup.site.server.clock.advance(61);
    let asked = setup.site.authorize(&signed_in, &[("prompt", "select_account")]).await;
    assert!(signed_in.open(asked.form().values("return_to")[0]).await.has_button(BUTTON));
}

#[tokio::test]
async fn github_and_atlassian_are_asked_who_signed_in() {
    let github = Setup::new(
        Backend::Sqlite,
        json!({"kind": "github", "group_map": {"acme": "staff", "acme/sre": "ops", "evil/sre": "no"}}),
    )
    .await;
    github.serve("/api/v3/user", json!({"id": 583231, "login": "octo", "name": "Octo", "email": "public@example.com"}));
    github.serve("/api/v3/user/orgs", json!([{"login": "Acme"}]));
    github.serve("/api/v3/user/teams", json!([{"slug": "sre", "organization": {"login": "Acme"}}]));
    for (verified, attributes) in [
        (false, json!({"name": "Octo"})),
        (true, json!({"name": "Octo", "email": "o@acme.example", "email_verified": true})),
    ] {
        github.serve("/api/v3/user/emails", json!([{"email": "other@example.com", "primary": false, "verified": true}, {"email": "o@acme.example", "primary": true, "verified": verified}]));
        let user = github.user(json!({})).await;
        assert_eq!(json!([user["attributes"], user["groups"]]), json!([attributes, ["staff", "ops"]]));
        let path = format!("/users/{}", user["id"].as_str().unwrap());
        assert_eq!(
            github.site.admin_get(&format!("{path}/identities")).await["items"][0]["upstream_subject"],
            "583231"
        );
        github.site.server.admin("DELETE", &path, Value::Null).await.ok();
    }
    assert_eq!(github.provider.script.lock().exchange.1["client_secret"], SECRET);
    let browser = github.site.browser();
    let away = sent(&browser.open("/sign-in").await.press(BUTTON).await);
    assert_eq!(away["scope"], "user:email read:org");
    let foreign = with_query(
        &away["redirect_uri"],
        &[("state", &away["state"]), ("code", "c"), ("iss", "https://other.example")],
    );
    browser.open(&foreign).await.assert_shows(400, "another issuer");

    let atlassian = Setup::new(Backend::Sqlite, json!({"kind": "atlassian"})).await;
    atlassian.sign_in(&[], json!({})).await.1.assert_shows(502, "details");
    atlassian.serve("/me", json!({"account_id": "557058:f5", "email": "a@corp.example", "email_verified": true}));
    assert_eq!(atlassian.user(json!({})).await["username"], "corp:a@corp.example");
    let asked = sent(&atlassian.sign_in(&[("prompt", "select_account")], json!({})).await.0);
    assert_eq!(
        ["audience", "prompt", "scope"].map(|name| asked[name].as_str()),
        ["api.atlassian.com", "consent", "read:me"]
    );
}
