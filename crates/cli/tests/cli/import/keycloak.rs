//! The export of a Keycloak realm.

use serde_json::{Value, json};
use tokenwheel_testkit::Backend;

use super::{Site, assert_reports};
use crate::harness::Ran;

const SALT: &str = "c2l4dGVlbiBieXRlIHNsdA==";
/// Of "correct horse", made with Python's `hashlib` and `argon2`.
const PBKDF2: [(&str, &str); 3] = [
    ("pbkdf2", "+io2z1L80zxtuqWlbFc6d5TRoNW6jpoddAzw8ZIIOTswykFmjP5Qod1X1hmcZxbRrqxUt+9Lgm3go+bC5emn0A=="),
    ("pbkdf2-sha256", "c5QUhhzJnj7wFB9c2d0a39fA2UDUysXCg74o4Wch4QE="),
    ("pbkdf2-sha512", "61x5/3Dh2/E6ly5wkGBJboNe8LSsWv117tu/Wl7fQjGS1VnUjc4ZL7v8eV26NXe/iRVtVS2tcHJz6HQUuXUymQ=="),
];
const ARGON2: [(&str, &str, &str); 2] = [
    ("id", "1.3", "AQwWY8OBBqiv62V34tkUxJdum3Et9c6EUTPuSyvEwqY="),
    ("i", "1.0", "7tXEwuMx0DRhW7xFuiKBG/6eVYrNpphQqwn1tI1A7b4="),
];

fn credential(hash: &str, data: Value) -> Value {
    let secret = json!({"value": hash, "salt": SALT});
    json!({"type": "password", "secretData": secret.to_string(), "credentialData": data.to_string()})
}

fn credentials() -> Vec<Value> {
    let pbkdf2 = PBKDF2.map(|(name, hash)| credential(hash, json!({"algorithm": name, "hashIterations": 1000})));
    let argon2 = ARGON2.map(|(kind, version, hash)| {
        let parameters = json!({"type": [kind], "version": [version], "memory": ["7168"], "parallelism": ["1"]});
        credential(hash, json!({"algorithm": "argon2", "hashIterations": 5, "additionalParameters": parameters}))
    });
    let (algorithm, hash) = PBKDF2[0];
    let old = json!({"type": "password", "hashedSaltedValue": hash, "salt": SALT, "hashIterations": 1000, "algorithm": algorithm});
    pbkdf2.into_iter().chain(argon2).chain([old]).collect()
}

#[tokio::test]
async fn each_kind_of_credential_signs_in() {
    let site = Site::new(Backend::Sqlite).await;
    let user = |(index, credential)| json!({"username": format!("user-{index}"), "enabled": true, "credentials": [credential]});
    let users: Vec<Value> = credentials().into_iter().enumerate().map(user).collect();
    let realm = json!({"realm": "acme", "users": users}).to_string();
    site.import("users", &realm).await.fails(1, "--from keycloak").hides(SALT);
    site.import("users --from keycloak", realm.replace(":1000", ":9000000")).await.fails(1, "costs too much");
    assert_eq!(site.counts("users --from keycloak", &realm).await, [6, 0, 0, 0]);
    for index in 0..users.len() {
        site.assert_moved_in(&format!("user-{index}")).await;
    }
}

#[tokio::test]
async fn a_folder_of_one_realm_is_one_import() {
    let site = Site::new(Backend::Sqlite).await;
    std::fs::create_dir(site.shell.path("export")).unwrap();
    let write = |name: &str, json: Value| site.shell.write(&format!("export/{name}.json"), format!("{json:#}"));
    let kim = json!({
        "id": "k", "username": "kim", "enabled": true, "email": "kim@example.com", "emailVerified": true,
        "firstName": "Kim", "lastName": "Lee", "attributes": {"locale": ["de"], "is_admin": ["true"]},
        "groups": ["/staff/Sales, Europe"], "realmRoles": ["default-roles-acme", "editor"],
        "credentials": [{"type": "otp"}, credentials()[1]], "federatedIdentities": [{"identityProvider": "github"}],
    });
    let lee = json!({"id": "l", "username": "lee", "enabled": false, "email": "lee@example.com", "realmRoles": ["default-roles-acme"]});
    let robot = json!({"username": "service-account-job", "enabled": true, "serviceAccountClientId": "job"});
    write("acme-realm", json!({"realm": "acme", "enabled": true, "groups": [{"name": "staff"}]}));
    write("acme-users-0", json!({"realm": "acme", "users": [kim]}));
    write("acme-users-1", json!({"realm": "acme", "users": [lee, robot]}));
    write("acme-federated-users-0", json!({"realm": "acme", "federatedUsers": [{"id": "f:ldap:x"}]}));
    write("master-users-0", json!({"realm": "master", "users": [{"username": "admin", "enabled": true}]}));
    let import = async || {
        let command = site.shell.command("admin import users export --from keycloak");
        tokio::task::spawn_blocking(|| Ran::of(command, b"")).await.unwrap()
    };
    import().await.fails(1, "the realms acme and master would be mixed");
    std::fs::remove_file(site.shell.path("export/master-users-0.json")).unwrap();
    let reports = [
        "Imported 2 users.",
        "a password alone now signs in: kim",
        "links to accounts at other providers: kim",
        "1  roles: kim",
        "needs no user here: service-account-job",
        "1  users who are kept in LDAP or another store",
    ];
    assert_reports(import().await, &reports);
    let kim = site.get("/users/k").await;
    assert_eq!(kim["groups"], json!(["/staff/Sales, Europe"]));
    let attributes = json!({
        "email": "kim@example.com", "email_verified": true, "given_name": "Kim", "family_name": "Lee", "name": "Kim Lee", "locale": "de",
    });
    assert_eq!(kim["attributes"], attributes);
    site.assert_moved_in("kim").await;
    let lee = site.get("/users/l").await;
    assert_eq!((&lee["disabled"], &lee["attributes"]["email_verified"]), (&json!(true), &json!(false)));

    let closed = r#"{"users": [{"id": "m", "username": "max", "enabled": true}], "realm": "old", "enabled": false}"#;
    site.import("users --from keycloak", closed).await.ok();
    assert_eq!(site.get("/users/m").await["disabled"], true);
}

#[tokio::test]
async fn clients_keep_their_secrets_and_exact_uris() {
    let site = Site::new(Backend::Sqlite).await;
    let groups = json!({"protocolMapper": "oidc-group-membership-mapper", "config": {"claim.name": "groups", "full.path": "true"}});
    let clients = json!([
        {"clientId": "admin-cli", "publicClient": true},
        {"clientId": "intranet", "protocol": "saml"},
        {
            "clientId": "wiki", "name": "Wiki", "enabled": true, "secret": "wiki-secret", "rootUrl": "https://wiki.example/",
            "redirectUris": ["/back", "https://wiki.example/*", "http://wiki.example/back"], "directAccessGrantsEnabled": true,
            "defaultClientScopes": ["web-origins", "email"], "optionalClientScopes": ["phone"], "protocolMappers": [groups],
            "attributes": {"pkce.code.challenge.method": "S256", "access.token.lifespan": "120", "post.logout.redirect.uris": "+##/bye"},
        },
        {
            "clientId": "job", "secret": "job-secret", "standardFlowEnabled": false, "serviceAccountsEnabled": true,
            "defaultClientScopes": ["profile", "reports"],
        },
        {"clientId": "old", "enabled": false, "publicClient": true},
    ]);
    let realm = json!({"realm": "acme", "clients": clients}).to_string();
    site.import("clients", &realm).await.fails(1, "--from keycloak");
    site.import("clients --from keycloak", realm.replace("job-secret", "**********"))
        .await
        .fails(1, "item 4: its secret is masked");
    let reports = [
        "Imported 3 clients.",
        "Keycloak's own clients: admin-cli",
        "do not use OpenID Connect: intranet",
        "redirect URIs with a wildcard. Add the exact ones: wiki",
        "redirect URIs that use plain HTTP, or are not absolute: wiki",
        "the password grant: wiki",
    ];
    assert_reports(site.import("clients --from keycloak", &realm).await, &reports);
    let wiki = site.get("/clients/wiki").await;
    for (field, expected) in [
        ("redirect_uris", json!(["https://wiki.example/back"])),
        ("post_logout_redirect_uris", json!(["https://wiki.example/back", "https://wiki.example/bye"])),
        ("grant_types", json!(["authorization_code", "refresh_token"])),
        ("scopes", json!(["phone", "email", "groups", "openid"])),
        ("added_scopes", json!(["email", "groups"])),
        ("require_pkce", json!(true)),
        ("access_token_ttl", json!(120)),
    ] {
        assert_eq!(wiki[field], expected, "{field}");
    }
    assert_eq!(site.get("/clients/old").await["disabled"], true);
    let form = [("grant_type", "client_credentials"), ("client_id", "job"), ("client_secret", "job-secret")];
    assert_eq!(site.post_form("/oauth/token", &form).await.ok().text("scope"), "reports");
}

#[tokio::test]
async fn whoever_keycloak_would_have_stopped_cannot_sign_in() {
    let site = Site::new(Backend::Sqlite).await;
    let user = |name: &str, email: Option<&str>, is_verified: bool, actions: &[&str]| {
        json!({
            "id": name, "username": name, "enabled": true, "email": email, "emailVerified": is_verified,
            "requiredActions": actions, "credentials": [credentials()[1]],
        })
    };
    let users = [
        user("new", Some("new@example.com"), false, &[]),
        user("known", Some("known@example.com"), true, &["VERIFY_EMAIL"]),
        user("no-address", None, false, &["VERIFY_EMAIL"]),
        user("temporary", None, false, &["UPDATE_PASSWORD"]),
        user("totp", None, false, &["CONFIGURE_TOTP", "UPDATE_PROFILE"]),
    ];
    site.shell.write("users", json!({"realm": "acme", "users": users}).to_string());
    let ran = site.import("users --from keycloak --dry-run", site.shell.read("users")).await;
    assert_reports(ran, &["no file has the realm's settings, so what they restrict is neither applied nor reported."]);
    let realm = json!({"realm": "acme", "enabled": true, "verifyEmail": true});
    let reports = [
        "never confirmed their address, who are disabled: new",
        "passwords that had to be changed. Give each user a reset link: temporary",
        "demands to set up TOTP, so a password alone signs in: totp",
        "other required actions: totp",
    ];
    assert_reports(site.import("users --from keycloak users", realm.to_string()).await, &reports);

    let users = [
        user("asked", Some("a@example.com"), false, &["VERIFY_EMAIL"]),
        user("free", Some("f@example.com"), false, &[]),
    ];
    site.import("users --from keycloak", json!({"realm": "lax", "users": users}).to_string()).await.ok();
    for name in ["new", "temporary", "asked"] {
        assert!(!site.signs_in(name, "correct horse").await, "{name}");
    }
    for name in ["known", "no-address", "totp", "free"] {
        assert!(site.signs_in(name, "correct horse").await, "{name}");
    }
}

#[tokio::test]
async fn what_restricted_a_client_is_kept_or_reported() {
    let site = Site::new(Backend::Sqlite).await;
    let client = |id: &str, attributes: Value| {
        json!({
            "clientId": id, "secret": "a-secret", "attributes": attributes,
            "defaultClientScopes": ["profile", "approve"], "optionalClientScopes": ["audit", "offline_access"],
        })
    };
    let strict = json!({
        "minimum.acr.value": "gold", "client.session.idle.timeout": "300", "request.object.required": "request only",
        "client.secret.expiration.time": "4073535000", "id.token.encrypted.response.alg": "RSA-OAEP",
    });
    let lax = json!({
        "default.acr.values": "", "client.session.max.lifespan": "0", "request.object.required": "not required",
        "client.secret.expiration.time": "0",
    });
    let expired = json!({"client.secret.expiration.time": "1600000000"});
    let mapping = |scope: &str| json!({"clientScope": scope, "roles": ["some"]});
    let realm = json!({
        "realm": "acme", "enabled": true, "browserFlow": "with-otp", "clientPolicies": {"policies": [{"enabled": true}]},
        "clients": [client("strict", strict), client("lax", lax), client("old", expired)],
        "scopeMappings": [mapping("approve"), mapping("offline_access")], "clientScopeMappings": {"lax": [mapping("audit")]},
    });
    let reports = [
        "Imported 2 clients.",
        "clients whose secret has expired: old",
        "the scope approve, which only some roles were given: strict, lax",
        "the scope audit, which only some roles were given: strict, lax",
        "Set require_second_step if one needed that: strict",
        "Set refresh_max_ttl and refresh_idle_ttl: strict",
        "demands for a request object: strict",
        "encryption of ID tokens and other answers: strict",
        "expiry dates of secrets: strict",
        "may have asked for more than a password: acme",
        "may have required more of its clients: acme",
    ];
    assert_reports(site.import("clients --from keycloak", realm.to_string()).await, &reports);
    let lax = site.get("/clients/lax").await;
    assert_eq!(
        (&lax["scopes"], &lax["added_scopes"]),
        (&json!(["offline_access", "profile", "openid"]), &json!(["profile"]))
    );
}
