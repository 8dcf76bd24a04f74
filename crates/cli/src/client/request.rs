//! `tokenwheel headers` and `tokenwheel call`: one request to an API, made by another program or by this one.

use std::io::{self, ErrorKind, IsTerminal, Read, Write};

use anyhow::{Context, Result, bail};
use clap::Args;
use tokenwheel_client::reqwest::header::{
    AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, WWW_AUTHENTICATE,
};
use tokenwheel_client::reqwest::{self, Method, Response};
use tokenwheel_client::{Client, Error, reqwest_middleware};
use url::Url;

use super::app::as_usage;
use super::choice::Choice;
use super::deadline::Deadline;
use crate::failure::{temporary, usage};
use crate::terminal::{escape, print, quote};

#[derive(Args)]
struct Target {
    /// The account [default: TOKENWHEEL_ACCOUNT, or else the vault's default]
    name: Option<String>,
    /// The request's URL. It is required
    url: Option<String>,
}

#[derive(Args)]
pub struct HeaderFlags {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    deadline: Deadline,
    /// The request's method
    #[arg(long, short = 'X', default_value = "GET", value_parser = method)]
    method: Method,
    /// The DPoP-Nonce header that the API last sent
    #[arg(long, allow_hyphen_values = true)]
    nonce: Option<String>,
}

#[derive(Args)]
pub struct CallFlags {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    deadline: Deadline,
    /// The request's method [default: GET, or POST with --data]
    #[arg(long, short = 'X', value_parser = method)]
    method: Option<Method>,
    /// The body, or @FILE, or @- for standard input. It goes as JSON if it is that, or else as a form
    #[arg(long, short, value_name = "TEXT", allow_hyphen_values = true)]
    data: Option<String>,
    /// Another header. Can be repeated
    #[arg(long, short = 'H', value_name = "NAME: VALUE")]
    header: Vec<String>,
}

impl Target {
    fn split(&self) -> Result<(Choice, &str)> {
        let is_url = |text: &String| text.contains("://");
        match (&self.name, &self.url) {
            (Some(name), Some(url)) if is_url(url) || !is_url(name) => Ok((Choice { name: Some(name.clone()) }, url)),
            (Some(url), None) if is_url(url) => Ok((Choice { name: None }, url)),
            _ => Err(usage("give the request's URL, after the account's name if you give one")),
        }
    }
}

impl HeaderFlags {
    pub async fn run(self) -> Result<()> {
        let (choice, url) = self.target.split()?;
        let get = async |client: &Client| {
            let account = client.account(choice.name(client).await?);
            Ok(account.headers(&self.method, url, self.nonce.as_deref()).await?)
        };
        let headers = self.deadline.run(get).await?;
        let lines =
            headers.iter().filter_map(|(name, value)| Some(format!("{}: {}", spelling(name), value.to_str().ok()?)));
        print(&lines.collect::<Vec<_>>().join("\n"))
    }
}

impl CallFlags {
    pub async fn run(self) -> Result<()> {
        let (choice, url) = self.target.split()?;
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| usage("the request's URL must be a full URL, starting with https://"))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(usage("the request's URL must not hold a username or password"));
        }
        let origin = url.origin().ascii_serialization();
        let body = self.data.as_deref().map(read_body).transpose()?;
        let headers = self.headers(body.as_deref())?;
        let method = self.method.clone().unwrap_or(if body.is_some() { Method::POST } else { Method::GET });
        let call = async |client: &Client| {
            let name = choice.name(client).await?;
            let http = client.api([&origin]).map_err(as_usage)?.authenticated(&name)?;
            let mut request = http.request(method, url).headers(headers).timeout(self.deadline.limit());
            if let Some(body) = body {
                request = request.body(body);
            }
            let response = request.send().await.map_err(|error| match Error::from(error) {
                Error::Http(reqwest_middleware::Error::Reqwest(error)) => no_answer(&origin, error),
                ours => ours.into(),
            })?;
            let (status, step_up) = (response.status(), step_up_command(&name, response.headers()));
            copy_body(response, &origin).await.map(|()| (status, step_up))
        };
        match self.deadline.run(call).await? {
            (status, _) if status.is_success() => Ok(()),
            (status, _) if matches!(status.as_u16(), 408 | 429 | 502..=504) => {
                Err(temporary(format!("{origin} answered {status}")))
            }
            (status, Some(command)) => {
                bail!("{origin} answered {status}, and wants a stronger or more recent login. Run: {command}")
            }
            (status, None) => bail!("{origin} answered {status}"),
        }
    }

    fn headers(&self, body: Option<&[u8]>) -> Result<HeaderMap> {
        let mut headers = HeaderMap::new();
        for line in &self.header {
            // The line is not quoted, since it may hold a secret.
            let (name, value) = header(line).ok_or_else(|| usage("write --header as NAME: VALUE, on one line"))?;
            if name == AUTHORIZATION {
                return Err(usage("--header cannot set Authorization, which carries the account's token"));
            }
            headers.append(name, value);
        }
        if let Some(body) = body.filter(|_| !headers.contains_key(CONTENT_TYPE)) {
            let kind = match serde_json::from_slice::<serde::de::IgnoredAny>(body) {
                Ok(_) => "application/json",
                Err(cause) if matches!(body.trim_ascii_start(), [b'{' | b'[', ..]) => {
                    return Err(usage(format!(
                        "--data is not valid JSON: {cause}. To send it as it is, give a Content-Type"
                    )));
                }
                Err(_) => "application/x-www-form-urlencoded",
            };
            headers.insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        }
        Ok(headers)
    }
}

/// The login that meets an API's challenge (RFC 9470 §3 and §4).
fn step_up_command(account: &str, headers: &HeaderMap) -> Option<String> {
    let mut challenges = headers.get_all(WWW_AUTHENTICATE).iter().filter_map(|line| line.to_str().ok());
    let challenge = challenges.find(|line| line.contains("insufficient_user_authentication"))?;
    let flag = |name: &str| {
        let (_, rest) = challenge.split_once(&format!("{name}="))?;
        let value = rest.strip_prefix('"').map_or(rest.split([',', ' ']).next(), |quoted| quoted.split('"').next())?;
        Some(format!(" --parameter {name}={}", quote(value)))
    };
    let flags: String = ["acr_values", "max_age"].into_iter().filter_map(flag).collect();
    Some(format!("tokenwheel login {}{flags}", quote(account)))
}

fn method(text: &str) -> Result<Method> {
    Ok(text.to_ascii_uppercase().parse()?)
}

fn header(line: &str) -> Option<(HeaderName, HeaderValue)> {
    let (name, value) = line.split_once(':')?;
    Some((name.trim().parse().ok()?, value.trim().parse().ok()?))
}

/// As people write a header's name, for scripts that look for it in that case.
fn spelling(name: &HeaderName) -> String {
    let capitalize = |word: &str| {
        word.split_at_checked(1).map(|(first, rest)| first.to_ascii_uppercase() + rest).unwrap_or_default()
    };
    match name.as_str() {
        "dpop" => "DPoP".to_owned(),
        name => name.split('-').map(capitalize).collect::<Vec<_>>().join("-"),
    }
}

/// All of it, because a 401 has it sent twice.
fn read_body(data: &str) -> Result<Vec<u8>> {
    match data.strip_prefix('@') {
        None => Ok(data.into()),
        Some("-") => {
            let mut body = Vec::new();
            io::stdin().read_to_end(&mut body).context("cannot read standard input")?;
            Ok(body)
        }
        Some(path) => std::fs::read(path).map_err(|cause| usage(format!("cannot read {path}: {cause}"))),
    }
}

/// A pipe or a file gets the bytes as they come. A terminal gets text that it will not act on.
async fn copy_body(mut response: Response, origin: &str) -> Result<()> {
    if io::stdout().is_terminal() {
        let body = response.bytes().await.map_err(|error| no_answer(origin, error))?;
        let shown = |line: &str| line.split('\t').map(escape).collect::<Vec<_>>().join("\t");
        return String::from_utf8_lossy(&body).lines().try_for_each(|line| print(&shown(line)));
    }
    while let Some(chunk) = response.chunk().await.map_err(|error| no_answer(origin, error))? {
        match io::stdout().write_all(&chunk).and_then(|()| io::stdout().flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            written => written.context("cannot write to standard output")?,
        }
    }
    Ok(())
}

/// The URL is left out, since its query may hold a secret.
fn no_answer(origin: &str, error: reqwest::Error) -> anyhow::Error {
    let cause = anyhow::Error::from(error.without_url()).root_cause().to_string();
    // reqwest has no error kind for this, and trying again would not help.
    if cause.contains("certificate") {
        return anyhow::anyhow!("cannot trust {origin}: {cause}");
    }
    temporary(format!("no whole answer from {origin}: {cause}"))
}
