//! Calls to an API, and where their credentials go.

use std::sync::Arc;

use reqwest::{Body, Certificate};
use tokenwheel_client::{AppKey, Client, Profile};
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::{ServerConfig, pki_types::PrivateKeyDer};

use crate::host::{Host, kind, token};
use crate::mock::{Mock, Seen, raw, redirect, tokens};

async fn api() -> Mock {
    Mock::start(|_| raw(200, &[], "")).await
}

fn http(client: &Client, api: &Mock) -> reqwest_middleware::ClientWithMiddleware {
    client.api([&api.url]).unwrap().app_key(AppKey::new("key").unwrap()).authenticated("me").unwrap()
}

fn credentials(seen: &Seen) -> (Option<&str>, Option<&str>) {
    (seen.header("authorization"), seen.header("x-app-key"))
}

#[tokio::test]
async fn both_kinds_of_call_carry_the_app_key_and_only_a_401_refreshes() {
    let (server, api) = (Mock::strict().await, api().await);
    let (_host, client) = Host::with(server.provider()).await;
    let open = client.api([&api.url]).unwrap().app_key(AppKey::new("key").unwrap()).unauthenticated().unwrap();
    api.next([raw(401, &[], "")]);
    assert_eq!(open.get(&api.url).send().await.unwrap().status(), 401);
    assert_eq!((credentials(&api.last()), server.seen().len()), ((None, Some("key")), 0));

    let http = http(&client, &api);
    for status in [200, 400, 403, 429, 500] {
        api.next([raw(status, &[], "")]);
        assert_eq!(http.get(&api.url).send().await.unwrap().status(), status);
        assert_eq!(credentials(&api.last()), (Some("Bearer A2"), Some("key")));
    }
    api.next([raw(401, &[], "")]);
    assert_eq!(http.post(&api.url).body("order").send().await.unwrap().status(), 200);
    assert_eq!((credentials(&api.last()), api.last().body.as_str()), ((Some("Bearer A3"), Some("key")), "order"));
}

#[tokio::test]
async fn under_omc_a_call_never_refreshes_early_and_a_dead_session_signals_the_host() {
    let (server, api) = (Mock::strict().await, api().await);
    let (host, client) = Host::with(server.provider().profile(Profile::Omc)).await;
    let http = http(&client, &api);
    for _ in 0..2 {
        http.get(&api.url).send().await.unwrap();
        assert_eq!(api.last().header("authorization"), Some("Bearer A2"));
        host.wait(5000);
    }
    assert_eq!(token(&client).await, "A3", "a bare token cannot wait for a 401");
    for (status, expected) in [(500, "Temporary"), (401, "SessionEnded")] {
        api.next([raw(401, &[], "")]);
        server.next([raw(status, &[], "")]);
        assert_eq!(kind(http.get(&api.url).send().await.unwrap_err()), expected);
    }
    assert_eq!(host.log(), ["clean me", "ended me"]);
}

#[tokio::test]
async fn a_demand_for_a_new_login_goes_to_the_caller_and_costs_no_refresh() {
    let (server, api) = (Mock::strict().await, api().await);
    let (host, client) = Host::with(server.provider()).await;
    api.next([raw(401, &[r#"WWW-Authenticate: Bearer error="insufficient_user_authentication", max_age="5""#], "")]);
    let answer = http(&client, &api).post(&api.url).body(Body::wrap("stream".to_owned())).send().await.unwrap();
    assert_eq!((answer.status().as_u16(), api.seen().len(), server.seen().len()), (401, 1, 1));
    assert_eq!(token(&client).await, "A2");
    assert!(host.log().is_empty());
}

#[tokio::test]
async fn a_stream_is_not_sent_twice_but_the_token_is_refreshed() {
    let (server, api) = (Mock::strict().await, api().await);
    let (_host, client) = Host::with(server.provider()).await;
    api.next([raw(401, &[], "")]);
    let call = http(&client, &api).post(&api.url).body(Body::wrap("stream".to_owned()));
    assert_eq!(kind(call.send().await.unwrap_err()), "BodyNotRepeatable");
    assert_eq!((api.seen().len(), server.seen().len(), token(&client).await.as_str()), (1, 2, "A3"));
}

#[tokio::test]
async fn credentials_stay_within_the_configured_origins() {
    let (server, api, stranger) = (Mock::strict().await, api().await, api().await);
    let (_host, client) = Host::with(server.provider()).await;
    let http = http(&client, &api);
    assert_eq!(kind(http.get(&stranger.url).send().await.unwrap_err()), "Configuration");

    api.next([redirect(307, "/moved"), redirect(303, &stranger.url), raw(401, &[], "")]);
    stranger.next([redirect(302, "/again"), redirect(302, &api.at("/back"))]);
    assert_eq!(http.post(&api.url).header("cookie", "c").body("order").send().await.unwrap().status(), 401);
    let [_, moved, back] = &api.seen()[..] else { panic!("{:?}", api.seen()) };
    assert_eq!((credentials(moved), moved.body.as_str()), ((Some("Bearer A2"), Some("key")), "order"));
    assert_eq!(stranger.seen().len(), 2);
    for seen in stranger.seen().iter().chain([back]) {
        assert_eq!((credentials(seen), seen.header("cookie"), seen.method.as_str()), ((None, None), None, "GET"));
    }
    assert_eq!(server.seen().len(), 1, "a 401 to a call without the token says nothing about it");
    assert!(client.api(["http://api.example"]).is_err() && client.api(["https://api.example/v1"]).is_err());
}

#[tokio::test]
async fn a_redirect_loop_ends() {
    let (server, api) = (Mock::strict().await, Mock::start(|_| redirect(302, "/")).await);
    let (_host, client) = Host::with(server.provider()).await;
    assert_eq!(http(&client, &api).get(&api.url).send().await.unwrap().status(), 302);
    assert_eq!(api.seen().len(), 11);
}

#[tokio::test]
async fn a_custom_authority_is_trusted_only_when_given() {
    let certified = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(certified.signing_key.serialize_der().into());
    let config = ServerConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth().with_single_cert(vec![certified.cert.der().clone()], key);
    let server = Mock::start_with(Some(Arc::new(config.unwrap()).into()), |_| tokens(2)).await;
    let (host, distrusting) = Host::with(server.provider()).await;
    assert_eq!(token(&distrusting).await, "Configuration");

    let authority = Certificate::from_der(certified.cert.der()).unwrap();
    let client = host.builder().await.http(move |http| http.tls_certs_merge([authority.clone()])).build();
    assert_eq!(http(&client, &server).get(&server.url).send().await.unwrap().status(), 200);
    assert_eq!(server.last().header("authorization"), Some("Bearer A2"));

    let plain = api().await;
    server.next([redirect(307, &plain.url)]);
    assert_eq!(http(&client, &server).get(&server.url).send().await.unwrap().status(), 307, "HTTPS is never left");
}

#[tokio::test]
async fn an_accounts_app_key_leaves_its_servers_origin_only_under_omc() {
    for (profile, elsewhere) in [(Profile::Omc, Some("own")), (Profile::Standard, None)] {
        let (server, api, stranger) = (Mock::strict().await, api().await, api().await);
        let (_host, client) = Host::with(server.provider().profile(profile).app_key(AppKey::new("own").unwrap())).await;
        for (mock, expected) in [(&api, elsewhere), (&server, Some("own"))] {
            let headers = client.account("me").headers(&reqwest::Method::GET, &mock.url, None).await.unwrap();
            assert_eq!(headers.get("x-app-key").map(|key| key.to_str().unwrap()), expected);
            mock.next([redirect(302, &stranger.url)]);
            client.api([&mock.url]).unwrap().authenticated("me").unwrap().get(&mock.url).send().await.unwrap();
            assert_eq!((mock.last().header("x-app-key"), credentials(&stranger.last())), (expected, (None, None)));
        }
        http(&client, &api).get(&api.url).send().await.unwrap();
        assert_eq!(api.last().header("x-app-key"), Some("key"));
    }
}
