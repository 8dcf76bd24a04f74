//! An HTTP answer, read whole.

use reqwest::RequestBuilder;
use reqwest::header::HeaderMap;
use serde_json::Value;

/// A client that follows no redirect, uses no proxy and trusts no certificate authority.
pub fn http_client() -> reqwest::Client {
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_certs_only([])
        .build()
        .unwrap()
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    /// Null if the body is not JSON.
    pub json: Value,
}

impl Reply {
    pub async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let body = response.text().await.unwrap();
        Self { status, headers, json: serde_json::from_str(&body).unwrap_or_default(), body }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert!((200..300).contains(&self.status), "expected success, got {} {}", self.status, self.body);
        self
    }

    /// Asserts an OAuth error whose description holds `cause`.
    #[track_caller]
    pub fn assert_error(&self, status: u16, code: &str, cause: &str) {
        assert_eq!((self.status, self.json["error"].as_str()), (status, Some(code)), "{}", self.body);
        assert!(self.text("error_description").contains(cause), "expected {cause:?} in {}", self.body);
    }

    /// Asserts an admin API error whose detail holds `cause`.
    #[track_caller]
    pub fn assert_problem(&self, status: u16, cause: &str) {
        assert_eq!((self.status, self.header("content-type")), (status, "application/problem+json"), "{}", self.body);
        assert!(self.text("detail").contains(cause), "expected {cause:?} in {}", self.body);
    }

    /// A string member of the JSON body.
    #[track_caller]
    pub fn text(&self, name: &str) -> &str {
        self.json[name].as_str().unwrap_or_else(|| panic!("no {name} in {} {}", self.status, self.body))
    }

    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn access_token(&self) -> &str {
        self.text("access_token")
    }

    #[track_caller]
    pub fn refresh_token(&self) -> &str {
        self.text("refresh_token")
    }
}
