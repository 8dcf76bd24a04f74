//! A browser whose user is signed in, and has allowed the app before.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::http::{Connection, FORM, JSON};
use crate::server::{Product, Server};

/// Redirects to it are read, never followed.
pub const REDIRECT_URI: &str = "https://app.example/back";
/// The PKCE pair in RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const AUTHORIZE: &str = "/oauth/authorize?response_type=code&client_id=bench&scope=openid+read&state=s&nonce=n\
    &redirect_uri=https://app.example/back&code_challenge_method=S256&code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const PASSWORD: &str = "only-for-the-benchmark";

/// Its cookies, as a request header.
pub async fn sign_in(server: &Server, product: Product, name: &str) -> Result<String> {
    let mut connection = server.admin().await?;
    if product != Product::Tokenwheel {
        let login = json!({"subject": name, "scope": "openid read"}).to_string();
        let answer: Value = serde_json::from_slice(&connection.post("/admin/v1/browsers", JSON, login).await?)?;
        return Ok(format!("Cookie: {}\r\n", answer["cookie"].as_str().context("the peer gave no cookie")?));
    }
    connection.post("/admin/v1/users", JSON, json!({"username": name, "password": PASSWORD}).to_string()).await?;
    let mut cookies = Vec::new();
    let header = |cookies: &[String]| format!("Cookie: {}\r\n", cookies.join("; "));
    for (page, action, typed) in [
        ("/sign-in", "/sign-in", format!("username={name}&password={PASSWORD}")),
        (AUTHORIZE, "/oauth/consent", "decision=allow&scope=read".to_owned()),
    ] {
        let page = connection.send("GET", page, &header(&cookies), FORM, "").await?;
        cookies.extend(page.cookies);
        let mut form = form_urlencoded::Serializer::new(typed);
        for field in str::from_utf8(&page.body)?.split("type=\"hidden\" name=\"").skip(1) {
            let [name, _, value, ..] = field.split('"').collect::<Vec<_>>()[..] else { continue };
            form.append_pair(name, &value.replace("&#38;", "&"));
        }
        cookies.extend(connection.send("POST", action, &header(&cookies), FORM, &form.finish()).await?.cookies);
    }
    Ok(header(&cookies))
}

/// Gets a code, and gives the form that exchanges it.
pub async fn authorize(connection: &mut Connection, cookies: &str) -> Result<String> {
    let location = connection.send("GET", AUTHORIZE, cookies, FORM, "").await?.location.unwrap_or_default();
    let code = location.split(['?', '&']).find(|pair| pair.starts_with("code="));
    let code = code.with_context(|| format!("no code in {location:?}"))?;
    Ok(format!("grant_type=authorization_code&{code}&redirect_uri={REDIRECT_URI}&code_verifier={VERIFIER}"))
}
