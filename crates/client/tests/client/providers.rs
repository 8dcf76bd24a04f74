//! Logins at mocks of well-known providers. Their errors are rows of the shared table that `replies.rs` reads.

use serde_json::{Value, json};
use tokenwheel_client::{Error, Login, Profile};

use crate::host::{Host, refreshed, token};
use crate::login::{begin, come_back};
use crate::mock::{Answer, Mock, json, raw, redirect, tokens};

const TENANT: &str = "72f988bf-86f1-41af-91ab-2d7cd011db47";
const OPENID: &str = "/.well-known/openid-configuration";

/// Serves `metadata` at `path`, with its own origin in place of `ORIGIN`.
async fn provider(path: String, metadata: Value) -> Mock {
    Mock::start(move |seen| {
        let mut document = json!({"authorization_endpoint": "ORIGIN/authorize", "token_endpoint": "ORIGIN/token"});
        document.as_object_mut().unwrap().extend(metadata.as_object().unwrap().clone());
        match seen.path.as_str() {
            "/token" => tokens(if seen.field("code").is_empty() { 3 } else { 2 }),
            asked if asked == path => {
                raw(200, &[], document.to_string().replace("ORIGIN", &format!("http://{}", seen.headers["host"])))
            }
            "/.well-known/openid-configuration" => redirect(301, &path),
            _ => raw(404, &[], ""),
        }
    })
    .await
}

async fn log_in(server: &Mock, login: Login, more: &str, reply: Option<Answer>) -> (Host, Result<(), Error>) {
    let host = Host::new();
    let (task, url) = begin(&host.start().await, login).await;
    server.next(reply);
    come_back(&url, &format!("code=C&state=STATE{}", more.replace("ORIGIN", &server.url))).await;
    (host, task.await.unwrap())
}

#[tokio::test]
async fn each_providers_metadata_leads_to_a_login_and_a_refresh() {
    let of_tenant = |form: &str| form.replace("GUID", TENANT);
    // What the user gives after the origin, where the metadata is, its issuer, and the `iss` of the answer.
    for (name, asked, path, issuer, iss) in [
        ("Google, Atlassian, Salesforce, Zitadel", "", OPENID.to_owned(), "ORIGIN", ""),
        ("Auth0", "", OPENID.to_owned(), "ORIGIN/", ""),
        ("Okta", "/oauth2/default", format!("/oauth2/default{OPENID}"), "ORIGIN/oauth2/default", ""),
        ("Keycloak", "/realms/r", format!("/realms/r{OPENID}"), "ORIGIN/realms/r", "&iss=ORIGIN/realms/r"),
        (
            "GitHub",
            "/login/oauth",
            "/.well-known/oauth-authorization-server/login/oauth".to_owned(),
            "ORIGIN/login/oauth",
            "&iss=ORIGIN/login/oauth",
        ),
        (
            "Entra, any tenant",
            "/common/v2.0",
            format!("/common/v2.0{OPENID}"),
            "ORIGIN/{tenantid}/v2.0",
            "&iss=ORIGIN/GUID/v2.0",
        ),
        ("Entra, by domain", "/a.example/v2.0", format!("/a.example/v2.0{OPENID}"), "ORIGIN/GUID/v2.0", ""),
        ("Entra v1", "/common", format!("/common{OPENID}"), "https://sts.example/{tenantid}/", ""),
        ("B2C", "/a.example/policy/v2.0", format!("/a.example/policy/v2.0{OPENID}"), "ORIGIN/GUID/v2.0/", ""),
        ("Nextcloud", "", format!("/index.php{OPENID}"), "ORIGIN", ""),
    ] {
        let server = provider(path, json!({"issuer": of_tenant(issuer)})).await;
        let (host, outcome) =
            log_in(&server, Login::new(&server.at(asked), "app").unwrap(), &of_tenant(iss), None).await;
        assert!(outcome.is_ok(), "{name}: {outcome:?}");
        assert_eq!(refreshed(&host.start().await).await, "A3", "{name}");
    }
}

#[tokio::test]
async fn neither_a_tenant_nor_a_redirect_leads_to_another_server() {
    let elsewhere = provider(OPENID.to_owned(), json!({"issuer": "ORIGIN"})).await;
    let refusal = async |server: &Mock| {
        let host = Host::new();
        let login = Login::new(&server.url, "app").unwrap();
        host.start().await.account("me").login(login, |_| panic!("it began")).await.unwrap_err().to_string()
    };
    for endpoint in ["authorization_endpoint", "token_endpoint"] {
        let server =
            provider(OPENID.to_owned(), json!({"issuer": "ORIGIN/{tenantid}", endpoint: elsewhere.at("/x")})).await;
        assert!(refusal(&server).await.contains("names another issuer"));
    }
    for target in [elsewhere.at(OPENID), OPENID.to_owned()] {
        assert!(refusal(&Mock::start(move |_| redirect(301, &target)).await).await.contains("publishes no"));
    }
    assert!(elsewhere.seen().is_empty());

    let honest = format!("https://honest.example/{TENANT}");
    for (named, answering) in [("ORIGIN/{tenantid}", "ORIGIN/other"), (&honest, &honest)] {
        let server = provider(OPENID.to_owned(), json!({"issuer": named})).await;
        let (_host, outcome) =
            log_in(&server, Login::new(&server.url, "app").unwrap(), &format!("&iss={answering}"), None).await;
        assert!(outcome.unwrap_err().to_string().contains("another issuer") && server.fields("code").is_empty());
    }
}

#[tokio::test]
async fn a_provider_without_metadata_is_given_its_endpoints() {
    let server = provider(String::new(), json!({})).await;
    let login =
        Login::new(&server.url, "app").unwrap().endpoints(&server.at("/authorize"), &server.at("/token")).unwrap();
    let of_slack =
        json!({"ok": true, "authed_user": {"access_token": "A2", "token_type": "user", "refresh_token": "R2"}});
    let (host, outcome) = log_in(&server, login, "", Some(json(200, of_slack))).await;
    outcome.unwrap();
    let client = host.start().await;
    assert_eq!([token(&client).await, refreshed(&client).await], ["A2", "A3"]);
    assert!(server.seen().iter().all(|seen| seen.path == "/token"));
}

#[tokio::test]
async fn a_login_that_is_told_of_a_refresh_endpoint_can_still_log_out() {
    let server = provider(OPENID.to_owned(), json!({"issuer": "ORIGIN", "revocation_endpoint": "ORIGIN/revoke"})).await;
    let login = Login::new(&server.url, "app").unwrap().profile(Profile::Omc);
    let login = login.endpoints(&server.at("/authorize"), &server.at("/token")).unwrap();
    let reply = json!({"access_token": "A2", "refresh_token": "R2", "tw_refresh_endpoint": server.at("/refresh")});
    let (host, outcome) = log_in(&server, login, "", Some(json(200, reply))).await;
    outcome.unwrap();
    let client = host.start().await;
    client.account(&client.accounts().await.unwrap()[0].name).logout().await.unwrap();
    assert_eq!(server.last().path, "/revoke");
}

#[tokio::test]
async fn a_refresh_that_salesforce_is_still_processing_is_retried() {
    let server = Mock::strict().await;
    let (host, _) = Host::with(server.provider()).await;
    server.next([json(
        400,
        json!({"error": "invalid_grant", "error_description": "token request is already being processed"}),
    )]);
    assert_eq!(token(&host.builder().await.retries(1).build()).await, "A2");
}

#[tokio::test]
async fn a_repeated_login_takes_new_parameters_in_place_of_the_old() {
    let server = provider(OPENID.to_owned(), json!({"issuer": "ORIGIN"})).await;
    let asking = |login: Login, audience| login.parameter("audience", audience).resource("https://api.example");
    let (host, _) =
        log_in(&server, asking(Login::new(&server.url, "app").unwrap().parameter("hd", "a"), "old"), "", None).await;
    let last = host.start().await.account("me").last_login().await.unwrap().unwrap();
    let elsewhere = Host::new();
    let (_login, url) = begin(&elsewhere.start().await, asking(last, "new")).await;
    assert!(url.as_str().ends_with("S256&resource=https%3A%2F%2Fapi.example&hd=a&audience=new"), "{url}");
}
