//! A stand-in for a browser: it keeps cookies, follows the server's redirects and fills its forms.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use reqwest::{Method, RequestBuilder, Url};

use crate::{Reply, TestServer};

const MAX_REDIRECTS: usize = 10;

/// Clones share their cookies, as tabs do. It never contacts anything but its server.
#[derive(Clone)]
pub struct Browser {
    http: reqwest::Client,
    /// Where the server listens. Requests for `issuer` go there, as through a proxy.
    server: String,
    issuer: Url,
    cookies: Arc<Mutex<BTreeMap<String, String>>>,
    headers: Vec<(String, String)>,
}

/// Where a browser came to rest: a page of the server, or a redirect that leaves it.
#[derive(Clone)]
pub struct Page {
    pub url: Url,
    pub reply: Reply,
    browser: Browser,
}

/// A page's form, with the values that a browser would send.
#[derive(Clone)]
pub struct Form {
    pub fields: Vec<(String, String)>,
    page: Page,
}

impl Browser {
    pub fn new(server: &TestServer) -> Self {
        Self {
            http: server.http.clone(),
            server: server.url.clone(),
            issuer: server.server.issuer().as_str().parse().unwrap(),
            cookies: Arc::default(),
            headers: Vec::new(),
        }
    }

    /// For a server in another process, whose issuer is its address.
    pub fn at(url: &str) -> Self {
        let (http, issuer) = (crate::http_client(), url.parse().unwrap());
        Self { http, server: url.to_owned(), issuer, cookies: Arc::default(), headers: Vec::new() }
    }

    /// A tab that adds this header to each request.
    #[must_use]
    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let mut tab = self.clone();
        tab.headers.push((name.to_owned(), value.to_owned()));
        tab
    }

    pub fn cookies(&self) -> BTreeMap<String, String> {
        self.cookies.lock().unwrap().clone()
    }

    pub fn set_cookies(&self, cookies: BTreeMap<String, String>) {
        self.cookies.lock().unwrap().extend(cookies);
    }

    /// Opens a path, or a URL of the issuer.
    pub async fn open(&self, target: &str) -> Page {
        let url = self.issuer.join(target).unwrap();
        self.follow(self.send(self.request(Method::GET, url.as_str())).await, url).await
    }

    /// Opens the authorization endpoint with exactly these parameters.
    pub async fn authorize(&self, params: &[(&str, &str)]) -> Page {
        let endpoint = format!("{}/oauth/authorize", self.issuer.as_str().trim_end_matches('/'));
        self.open(Url::parse_with_params(&endpoint, params).unwrap().as_str()).await
    }

    /// A request with this browser's cookies, for [`Self::send`].
    pub fn request(&self, method: Method, target: &str) -> RequestBuilder {
        let url = self.issuer.join(target).unwrap();
        assert_eq!(url.origin(), self.issuer.origin(), "this browser stays on its server");
        let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
        let mut request = self.http.request(method, format!("{}{}{query}", self.server, url.path()));
        let cookies: Vec<_> = self.cookies().iter().map(|(name, value)| format!("{name}={value}")).collect();
        if !cookies.is_empty() {
            request = request.header("cookie", cookies.join("; "));
        }
        self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    /// Keeps the reply's cookies, and follows no redirect.
    pub async fn send(&self, request: RequestBuilder) -> Reply {
        let reply = Reply::to(request).await;
        let mut cookies = self.cookies.lock().unwrap();
        for line in reply.headers.get_all("set-cookie") {
            let line = line.to_str().unwrap();
            let (name, value) = line.split(';').next().unwrap().split_once('=').unwrap();
            if line.contains("Max-Age=0") {
                cookies.remove(name);
            } else {
                cookies.insert(name.to_owned(), value.to_owned());
            }
        }
        reply
    }

    async fn follow(&self, mut reply: Reply, mut url: Url) -> Page {
        for _ in 0..MAX_REDIRECTS {
            let next = url.join(reply.header("location")).unwrap();
            if !matches!(reply.status, 302 | 303) || next.origin() != self.issuer.origin() {
                return Page { url, reply, browser: self.clone() };
            }
            reply = self.send(self.request(Method::GET, next.as_str())).await;
            url = next;
        }
        panic!("too many redirects, the last to {url}");
    }
}

impl Page {
    #[track_caller]
    pub fn form(&self) -> Form {
        assert!(self.body.contains("<form "), "no form in {} {} {}", self.status, self.header("location"), self.body);
        let sent = tags(&self.body, "input").filter(|(input, _)| {
            let unticked = attribute(input, "type").as_deref() == Some("checkbox") && !has_flag(input, "checked");
            !unticked && !has_flag(input, "disabled")
        });
        Form { fields: sent.filter_map(|(input, _)| name_and_value(input)).collect(), page: self.clone() }
    }

    /// The page cut down to its first form that holds `markup`.
    #[must_use]
    #[track_caller]
    pub fn part_with(&self, markup: &str) -> Self {
        let form = self
            .body
            .split("<form ")
            .skip(1)
            .filter_map(|rest| rest.split("</form>").next())
            .find(|form| form.contains(markup));
        let mut part = self.clone();
        part.reply.body =
            format!("<form {}", form.unwrap_or_else(|| panic!("no form with {markup:?} in {}", self.body)));
        part
    }

    pub async fn sign_in(&self, username: &str, password: &str) -> Page {
        self.form().fill("username", username).fill("password", password).press("Sign in").await
    }

    /// Submits the form as it stands.
    pub async fn press(&self, button: &str) -> Page {
        self.form().press(button).await
    }

    /// Follows the link with this text.
    pub async fn click(&self, text: &str) -> Page {
        let link = tags(&self.body, "a").find(|(_, found)| *found == text);
        let (link, _) = link.unwrap_or_else(|| panic!("no link {text:?} in {}", self.body));
        self.browser.open(&attribute(link, "href").unwrap()).await
    }

    pub fn has_button(&self, text: &str) -> bool {
        tags(&self.body, "button").any(|(_, found)| found == text)
    }

    /// A parameter of the redirect that leaves the server.
    #[track_caller]
    pub fn param(&self, name: &str) -> Option<String> {
        assert_eq!(self.status, 303, "expected a redirect, got {}", self.body);
        let location = Url::parse(self.header("location")).unwrap();
        location.query_pairs().find(|(found, _)| found == name).map(|(_, value)| value.into_owned())
    }

    #[track_caller]
    pub fn code(&self) -> String {
        self.param("code").unwrap_or_else(|| panic!("no code in {}", self.header("location")))
    }

    /// Asserts a page, not a redirect, that holds `text`.
    #[track_caller]
    pub fn assert_shows(&self, status: u16, text: &str) {
        assert_eq!((self.status, self.header("location")), (status, ""), "{}", self.body);
        assert!(unescape(&self.body).contains(text), "expected {text:?} in {}", self.body);
    }
}

impl Deref for Page {
    type Target = Reply;

    fn deref(&self) -> &Reply {
        &self.reply
    }
}

impl Form {
    pub fn values(&self, name: &str) -> Vec<&str> {
        self.fields.iter().filter(|(found, _)| found == name).map(|(_, value)| value.as_str()).collect()
    }

    #[must_use]
    #[track_caller]
    pub fn fill(mut self, name: &str, value: &str) -> Self {
        let field = self.fields.iter_mut().find(|(found, _)| found == name);
        value.clone_into(&mut field.unwrap_or_else(|| panic!("no field {name} in {}", self.page.body)).1);
        self
    }

    #[must_use]
    #[track_caller]
    pub fn untick(mut self, name: &str, value: &str) -> Self {
        let index = self.fields.iter().position(|field| field.0 == name && field.1 == value);
        self.fields.remove(index.unwrap_or_else(|| panic!("{name}={value} cannot be unticked in {}", self.page.body)));
        self
    }

    /// Sends this too, whether or not the page offers it.
    #[must_use]
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.fields.push((name.to_owned(), value.to_owned()));
        self
    }

    pub async fn press(mut self, button: &str) -> Page {
        let Page { url, reply, browser } = &self.page;
        let pressed = tags(&reply.body, "button").find(|(_, text)| *text == button);
        self.fields
            .extend(name_and_value(pressed.unwrap_or_else(|| panic!("no button {button:?} in {}", reply.body)).0));
        let (form, _) = tags(&reply.body, "form").next().unwrap();
        let action = url.join(&attribute(form, "action").unwrap()).unwrap();
        let request =
            browser.request(Method::POST, action.as_str()).header("origin", url.origin().ascii_serialization());
        browser.follow(browser.send(request.form(&self.fields)).await, action).await
    }
}

/// The attributes of each `name` tag, and the text that follows it. Enough for our own templates.
fn tags<'a>(html: &'a str, name: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    html.split('<').filter_map(move |tag| {
        let (attributes, text) = tag.strip_prefix(name)?.split_once('>')?;
        attributes.starts_with(' ').then_some((attributes, text.trim()))
    })
}

fn attribute(attributes: &str, name: &str) -> Option<String> {
    Some(unescape(attributes.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0))
}

fn has_flag(attributes: &str, name: &str) -> bool {
    attributes.split('"').step_by(2).flat_map(str::split_whitespace).any(|word| word == name)
}

fn name_and_value(attributes: &str) -> Option<(String, String)> {
    Some((attribute(attributes, "name")?, attribute(attributes, "value").unwrap_or_default()))
}

fn unescape(html: &str) -> String {
    let entities = [("&#34;", "\""), ("&#39;", "'"), ("&#60;", "<"), ("&#62;", ">"), ("&#38;", "&")];
    entities.iter().fold(html.to_owned(), |text, (entity, character)| text.replace(entity, character))
}
