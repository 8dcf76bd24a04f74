//! The clients of a Keycloak realm.

use serde_json::{Value, json};
use tokenwheel_core::client::GrantType;
use tokenwheel_core::redirect;
use tokenwheel_server::{Clock, SystemClock};

use super::super::kind::{Record, is_placeholder};
use super::super::remarks::Remarks;
use super::Entry;
use super::fields::{Fields, parsed, text_of};

const BUILT_IN: [&str; 7] = [
    "account",
    "account-console",
    "admin-cli",
    "admin-permissions",
    "broker",
    "realm-management",
    "security-admin-console",
];
/// These only shape Keycloak's own tokens.
const BUILT_IN_SCOPES: [&str; 8] =
    ["acr", "basic", "microprofile-jwt", "organization", "role_list", "roles", "service_account", "web-origins"];
const UNUSED: &str = "id description adminUrl baseUrl surrogateAuthRequired alwaysDisplayInConsole webOrigins notBefore \
    fullScopeAllowed nodeReRegistrationTimeout registeredNodes registrationAccessToken frontchannelLogout access";
/// Attributes that are true or false there, and our name for each.
const REQUIREMENTS: [(&str, &str); 2] = [
    ("dpop.bound.access.tokens", "require_dpop"),
    ("require.pushed.authorization.requests", "require_pushed_requests"),
];

/// Attributes that restrict a client and are not carried over, separated by spaces, and what the report calls them.
const RESTRICTIONS: [(&str, &str); 6] = [
    ("minimum.acr.value default.acr.values", "levels of authentication. Set require_second_step if one needed that"),
    (
        "client.session.max.lifespan client.session.idle.timeout client.offline.session.max.lifespan \
         client.offline.session.idle.timeout",
        "lifetimes of one client's sessions. Set refresh_max_ttl and refresh_idle_ttl",
    ),
    ("request.object.required", "demands for a request object"),
    ("tls.client.certificate.bound.access.tokens", "binding of tokens to certificates"),
    (
        "id.token.encrypted.response.alg user.info.encrypted.response.alg authorization.encrypted.response.alg",
        "encryption of ID tokens and other answers",
    ),
    (SECRET_EXPIRY, "expiry dates of secrets"),
];
/// In Unix seconds.
const SECRET_EXPIRY: &str = "client.secret.expiration.time";

struct Client<'a> {
    fields: Fields<'a>,
    attributes: Record,
    record: Record,
    left_out: Vec<String>,
}

pub fn read(mut fields: Fields<'_>, remarks: &mut Remarks) -> Result<Entry, String> {
    let id = fields.text("clientId")?.ok_or("clientId is missing")?;
    let is_api = fields.flag("bearerOnly")? == Some(true);
    // The master realm has such a client for each realm.
    if BUILT_IN.contains(&id.as_str()) || is_api && id.ends_with("-realm") {
        return Ok(Entry::LeftOut("Keycloak's own clients", Some(id)));
    }
    if fields.text("protocol")?.is_some_and(|protocol| protocol != "openid-connect") {
        return Ok(Entry::LeftOut("clients that do not use OpenID Connect", Some(id)));
    }
    let is_public = fields.flag("publicClient")? == Some(true) && !is_api;
    let attributes = fields.object("attributes")?;
    let mut client = Client { fields, attributes, record: Record::new(), left_out: Vec::new() };
    if !client.read_credential(is_public)? {
        return Ok(Entry::LeftOut(
            "confidential clients with neither a secret nor a key set that we can use",
            Some(id),
        ));
    }
    let expiry = client.attribute(SECRET_EXPIRY).and_then(|seconds| seconds.parse::<i64>().ok());
    let has_expired = expiry.is_some_and(|expiry| (1..SystemClock.now().seconds()).contains(&expiry));
    if has_expired && client.record.contains_key("client_secret") {
        return Ok(Entry::LeftOut("clients whose secret has expired", Some(id)));
    }
    client.set("client_id", id.as_str());
    client.set("type", if is_public { "public" } else { "confidential" });
    client.set("resource_server", is_api);
    let has_users = client.read_grants(is_public, is_api)?;
    client.read_scopes(has_users)?;
    client.read_uris()?;
    client.read_settings()?;

    client.fields.discard(UNUSED);
    let is_off = client.fields.is_off()?;
    client.set("disabled", is_off);
    client.left_out.iter().chain(&client.fields.rest()?).for_each(|what| remarks.leave_out(what, Some(&id)));
    Ok(Entry::Client(client.record))
}

impl Client<'_> {
    fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.record.insert(name.to_owned(), value.into());
    }

    fn attribute(&self, name: &str) -> Option<String> {
        let value = self.attributes.get(name)?;
        text_of(value).or_else(|| Some(value.as_bool()?.to_string())).filter(|text| !text.is_empty())
    }

    fn is_on(&self, attribute: &str) -> bool {
        self.attribute(attribute).is_some_and(|value| value == "true")
    }

    fn leave_out_if(&mut self, is_there: bool, what: &str) {
        self.left_out.extend(is_there.then(|| what.to_owned()));
    }

    /// False if it could not authenticate here.
    fn read_credential(&mut self, is_public: bool) -> Result<bool, String> {
        let (method, secret) = (self.fields.text("clientAuthenticatorType")?, self.fields.text("secret")?);
        let (name, value) = match method.as_deref().unwrap_or("client-secret") {
            _ if is_public => return Ok(true),
            "client-secret" if secret.as_deref().is_some_and(|text| is_placeholder(text) || text.starts_with("${")) => {
                return Err("its secret is masked or a variable: export the realm with kc.sh export".to_owned());
            }
            "client-secret" => ("client_secret", secret.map(Value::from)),
            "client-jwt" if self.is_on("use.jwks.url") => ("jwks_uri", self.attribute("jwks.url").map(Value::from)),
            "client-jwt" if self.is_on("use.jwks.string") => {
                ("jwks", self.attribute("jwks.string").map(|keys| parsed(keys.into())))
            }
            _ => return Ok(false),
        };
        Ok(value.map(|value| self.set(name, value)).is_some())
    }

    /// Whether users sign in to it.
    fn read_grants(&mut self, is_public: bool, is_api: bool) -> Result<bool, String> {
        let has_code = self.fields.flag("standardFlowEnabled")? != Some(false);
        let has_device = self.is_on("oauth2.device.authorization.grant.enabled");
        let has_refresh = self.attribute("use.refresh.tokens").is_none_or(|value| value != "false");
        let grants = [
            (GrantType::AuthorizationCode, has_code),
            (GrantType::DeviceCode, has_device),
            (GrantType::RefreshToken, (has_code || has_device) && has_refresh),
            (GrantType::ClientCredentials, self.fields.flag("serviceAccountsEnabled")? == Some(true) && !is_public),
        ];
        let grants: Vec<_> =
            grants.into_iter().filter_map(|(grant, is_on)| (is_on && !is_api).then_some(grant)).collect();
        self.set("grant_types", json!(grants));
        for (field, what) in
            [("implicitFlowEnabled", "the implicit flow"), ("directAccessGrantsEnabled", "the password grant")]
        {
            let is_on = self.fields.flag(field)? == Some(true);
            self.leave_out_if(is_on && !is_api, what);
        }
        self.leave_out_if(self.is_on("standard.token.exchange.enabled"), "token exchange");
        Ok((has_code || has_device) && !is_api)
    }

    /// Keycloak adds the default scopes to every request.
    fn read_scopes(&mut self, has_users: bool) -> Result<(), String> {
        let (mut added, mut scopes) = match self.fields.has("defaultClientScopes") {
            true => (self.fields.names("defaultClientScopes")?, self.fields.names("optionalClientScopes")?),
            false => (vec!["profile".to_owned(), "email".to_owned()], vec!["offline_access".to_owned()]),
        };
        for mapper in self.fields.list("protocolMappers")? {
            match mapper["protocolMapper"].as_str() {
                Some("oidc-group-membership-mapper") if mapper["config"]["claim.name"] == "groups" => {
                    self.leave_out_if(
                        mapper["config"]["full.path"] != "true",
                        "short names of groups: ours are whole paths",
                    );
                    added.push("groups".to_owned());
                }
                // Every client with a service account gets these.
                Some("oidc-usersessionmodel-note-mapper") => {}
                _ => self.leave_out_if(true, "protocol mappers"),
            }
        }
        let is_about_users = |name: &str| name == "groups" || tokenwheel_core::openid::standard_scope(name).is_some();
        let is_kept = |name: &String| !BUILT_IN_SCOPES.contains(&name.as_str()) && (has_users || !is_about_users(name));
        scopes.extend(added.iter().cloned().chain(["openid".to_owned()]));
        for (field, mut names) in [("scopes", scopes), ("added_scopes", added)] {
            names.retain(is_kept);
            self.set(field, names);
        }
        Ok(())
    }

    fn read_uris(&mut self) -> Result<(), String> {
        let root = self.fields.text("rootUrl")?.unwrap_or_default();
        let redirects = self.fields.names("redirectUris")?;
        // `+` stands for the redirect URIs.
        let after_logout = self.attribute("post.logout.redirect.uris").unwrap_or_else(|| "+".to_owned());
        let after_logout = after_logout.split("##").flat_map(|uri| match uri {
            "+" => redirects.clone(),
            "-" => Vec::new(),
            uri => vec![uri.to_owned()],
        });
        let after_logout = self.usable("addresses after logout", &root, after_logout.collect());
        self.set("post_logout_redirect_uris", after_logout);
        let redirects = self.usable("redirect URIs", &root, redirects);
        self.set("redirect_uris", redirects);
        let back_channel = self.attribute("backchannel.logout.url").into_iter().collect();
        let back_channel = self.usable("back-channel logout URLs", &root, back_channel).pop();
        self.set("backchannel_logout_uri", back_channel);
        Ok(())
    }

    fn usable(&mut self, what: &str, root: &str, uris: Vec<String>) -> Vec<String> {
        let mut usable = Vec::new();
        for uri in uris {
            let uri = if uri.starts_with('/') { format!("{}{uri}", root.trim_end_matches('/')) } else { uri };
            if uri.contains('*') {
                self.left_out.push(format!("{what} with a wildcard. Add the exact ones"));
            } else if redirect::check(&uri).is_err() {
                self.left_out.push(format!("{what} that use plain HTTP, or are not absolute"));
            } else if !usable.contains(&uri) {
                usable.push(uri);
            }
        }
        usable
    }

    fn read_settings(&mut self) -> Result<(), String> {
        // `${…}` is a key of a translation.
        if let Some(name) = self.fields.text("name")?.filter(|name| !name.starts_with("${")) {
            self.set("name", name);
        }
        let asks = self.fields.flag("consentRequired")? == Some(true);
        self.set("consent", if asks { "remember" } else { "skip" });
        self.set("require_pkce", self.attribute("pkce.code.challenge.method").is_some());
        for (theirs, ours) in REQUIREMENTS {
            self.set(ours, self.is_on(theirs));
        }
        for token in ["access", "id"] {
            let algorithm = self.attribute(&format!("{token}.token.signed.response.alg"));
            let ours = algorithm.as_deref().filter(|name| ["RS256", "ES256", "EdDSA"].contains(name));
            self.leave_out_if(algorithm.is_some() && ours.is_none(), "signing algorithms that we lack. RS256 is used");
            self.set(&format!("{token}_token_alg"), ours.unwrap_or("RS256"));
        }
        let lifetime = self.attribute("access.token.lifespan").and_then(|seconds| seconds.parse::<u32>().ok());
        if let Some(seconds) = lifetime.filter(|seconds| *seconds > 0) {
            self.set("access_token_ttl", seconds);
        }
        for (names, what) in RESTRICTIONS {
            let mut values = names.split(' ').filter_map(|name| self.attribute(name));
            let is_set = values.any(|value| !["false", "0", "-1", "not required"].contains(&value.as_str()));
            self.leave_out_if(is_set, what);
        }
        let has_own_flow = self.fields.take("authenticationFlowBindingOverrides").is_some();
        self.leave_out_if(has_own_flow, "sign-in flows of one client, which may have limited who can use it");
        let has_policies = self.fields.flag("authorizationServicesEnabled")? == Some(true);
        let has_policies = self.fields.take("authorizationSettings").is_some() || has_policies;
        self.leave_out_if(has_policies, "authorization services");
        Ok(())
    }
}
