//! Stands in for a user at a browser, who signs in on the real pages and allows what the app asks for.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use reqwest::header::{COOKIE, LOCATION, ORIGIN, SET_COOKIE, USER_AGENT};
use url::Url;

pub const ACTOR: &str = "browser";
const MOST_REQUESTS: usize = 10;

/// Starts at an authorization URL, and ends once it has called the app's redirect URI.
pub async fn sign_in_and_allow(http: reqwest::Client, mut url: Url, username: &str, password: &str) -> Result<()> {
    let server = url.origin();
    let mut cookies = BTreeMap::new();
    let mut request = http.get(url.clone());
    for _ in 0..MOST_REQUESTS {
        let sent: Vec<_> = cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let response = request.header(USER_AGENT, ACTOR).header(COOKIE, sent.join("; ")).send().await?;
        for line in response.headers().get_all(SET_COOKIE) {
            let pair = line.to_str()?.split(';').next().and_then(|pair| pair.split_once('='));
            cookies.extend(pair.map(|(name, value)| (name.to_owned(), value.to_owned())));
        }
        if let Some(location) = response.headers().get(LOCATION) {
            url = url.join(location.to_str()?)?;
            request = http.get(url.clone());
            if url.origin() != server {
                return Ok(request.send().await.map(drop)?);
            }
            continue;
        }
        let page = response.error_for_status()?.text().await?;
        let form = page.split("<form").nth(1).and_then(|rest| rest.split("</form>").next());
        let form = form.with_context(|| format!("{} has no form", url.path()))?;
        let mut fields: Vec<_> = form.split("<input").skip(1).filter_map(preset_field).collect();
        let typed = match form.contains(r#"name="password""#) {
            true => vec![("username", username), ("password", password)],
            false => vec![("decision", "allow")],
        };
        fields.extend(typed.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())));
        url = url.join(&attribute(form, "action").context("a form has no action")?)?;
        request = http.post(url.clone()).header(ORIGIN, server.ascii_serialization()).form(&fields);
    }
    bail!("the sign-in did not end, and was last at {}", url.path())
}

fn preset_field(input: &str) -> Option<(String, String)> {
    let tag = input.split('>').next()?;
    let is_sent = tag.contains(r#"type="hidden""#) || tag.ends_with(" checked");
    attribute(tag, "name").zip(attribute(tag, "value")).filter(|_| is_sent)
}

/// These forms hold only URLs and tokens, in which the pages escape nothing but the ampersand.
fn attribute(tag: &str, name: &str) -> Option<String> {
    Some(tag.split(&format!(" {name}=\"")).nth(1)?.split('"').next()?.replace("&#38;", "&"))
}
