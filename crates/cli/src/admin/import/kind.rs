//! The columns of each kind of file, and the checks that need no server.

use serde_json::{Map, Value, json};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::email::email_key;
use tokenwheel_core::encoding::{base64url, from_any_base64};
use tokenwheel_core::secret::Digest;
use tokenwheel_core::user::username_key;

use super::dates::{DateOrder, parse_expiry};
use super::spool::Row;
use super::spool::VERIFIED_ADDRESS;

/// A row whose fields have the API's names and types.
pub type Record = Map<String, Value>;

/// How bcrypt, argon2 and PBKDF2 hashes start, also as Django stores them. The server checks the rest.
const HASH_PREFIXES: [&str; 10] = [
    "$2a$",
    "$2b$",
    "$2y$",
    "$argon2",
    "$pbkdf2",
    "pbkdf2_sha256$",
    "pbkdf2_sha1$",
    "argon2$",
    "bcrypt$",
    "bcrypt_sha256$",
];
/// crypt(3)'s other forms, and those of Spring Security.
const OTHER_HASH_PREFIXES: [&str; 11] =
    ["$1$", "$5$", "$6$", "$y$", "$scrypt$", "{bcrypt}", "{argon2", "{pbkdf2", "{scrypt", "{sha256}", "{SSHA"];
/// What exports put in place of a value. As a secret, anybody could guess it.
const PLACEHOLDERS: [&str; 8] = ["null", "none", "nil", "nan", "n/a", "#n/a", "undefined", "redacted"];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// Columns: client_id, subject, scope, refresh_token or refresh_token_sha256, and optionally expires_at
    Tokens,
    /// Columns: id, username, email, password_hash (argon2, bcrypt or PBKDF2), and other user fields
    Users,
    /// Columns: client_id, client_secret, and other client fields
    Clients,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tokens => "tokens",
            Self::Users => "users",
            Self::Clients => "clients",
        }
    }

    /// The most that the server takes at once.
    pub fn batch_rows(self) -> usize {
        match self {
            Self::Tokens => 4000,
            Self::Users | Self::Clients => 200,
        }
    }

    pub fn usual_header(self) -> &'static str {
        match self {
            Self::Tokens => "client_id,subject,scope,refresh_token",
            Self::Users => "id,username,password_hash",
            Self::Clients => "client_id,client_secret,name",
        }
    }

    /// One of each list must be in the header.
    pub fn required_columns(self) -> &'static [&'static [&'static str]] {
        match self {
            Self::Tokens => &[&["client_id"], &["subject"], &["scope"], &["refresh_token", "refresh_token_sha256"]],
            Self::Users => &[&["username", "email"]],
            Self::Clients => &[&["client_id"]],
        }
    }

    /// Every column, with a value of its type.
    pub fn columns(self) -> Record {
        let (texts, others): (&[&str], Value) = match self {
            Self::Tokens => {
                (&["client_id", "subject", "scope", "refresh_token", "refresh_token_sha256", "expires_at"], json!({}))
            }
            Self::Users => (
                &["id", "username", "password_hash", "kind", "role", "email", "name", "given_name", "family_name"],
                json!({"permissions": [], "attributes": {}, "groups": [], "claims": {}, "disabled": false, "email_verified": false}),
            ),
            Self::Clients => {
                let mut settings = json!(ClientSettings::default());
                settings["scope_defaults"] = json!({});
                (&["client_id", "client_secret", "integrator_key"], settings)
            }
        };
        let texts = texts.iter().map(|name| ((*name).to_owned(), Value::from("")));
        texts.chain(others.as_object().cloned().unwrap_or_default()).collect()
    }

    /// The record as the server takes it.
    pub fn prepare(self, mut record: Record, date_order: Option<DateOrder>) -> Result<Row, String> {
        check_values(&record)?;
        let (order, claims) = match self {
            Self::Tokens => {
                required(&record, "client_id")?;
                let (subject, digest) = (required(&record, "subject")?, base64url(token_digest(&record)?.0));
                record.remove("refresh_token");
                record.insert("refresh_token_sha256".to_owned(), digest.as_str().into());
                let expiry = text(&record, "expires_at").map(|text| parse_expiry("expires_at", text, date_order));
                let expiry = expiry.transpose()?.flatten();
                record.insert("expires_at".to_owned(), json!(expiry));
                (subject, vec![("token", digest)])
            }
            Self::Users => {
                let (id, username) = (text(&record, "id"), username_key(&required(&record, "username")?));
                let attributes = record.get("attributes").filter(|attributes| attributes["email_verified"] == true);
                let address = attributes
                    .and_then(|attributes| attributes["email"].as_str())
                    .map(|address| (VERIFIED_ADDRESS, email_key(address)));
                let claims =
                    id.map(|id| ("id", id.to_owned())).into_iter().chain([("username", username)]).chain(address);
                (id.unwrap_or_default().to_owned(), claims.collect())
            }
            Self::Clients => {
                let id = required(&record, "client_id")?;
                record.entry("name").or_insert_with(|| id.as_str().into());
                (id.clone(), vec![("client_id", id)])
            }
        };
        Ok(Row { order, claims, record })
    }
}

fn text<'a>(record: &'a Record, name: &str) -> Option<&'a str> {
    record.get(name)?.as_str()
}

fn required(record: &Record, name: &str) -> Result<String, String> {
    text(record, name).map(str::to_owned).ok_or_else(|| format!("{name} is missing"))
}

pub fn is_placeholder(text: &str) -> bool {
    PLACEHOLDERS.iter().any(|word| text.trim_matches(['[', ']', '<', '>']).eq_ignore_ascii_case(word))
        || !text.contains(char::is_alphanumeric)
}

pub fn is_supported_hash(text: &str) -> bool {
    HASH_PREFIXES.iter().any(|prefix| text.starts_with(prefix))
}

fn is_hash(text: &str) -> bool {
    is_supported_hash(text) || OTHER_HASH_PREFIXES.iter().any(|prefix| text.starts_with(prefix))
}

/// Finds what a spreadsheet or an export has put in place of the real value.
fn check_values(record: &Record) -> Result<(), String> {
    let is_rounded = |text: &str| {
        text.split_once("E+").is_some_and(|(digits, power)| {
            digits.replace(',', ".").parse::<f64>().is_ok() && power.parse::<u8>().is_ok()
        })
    };
    for name in ["refresh_token", "client_secret"] {
        if text(record, name).is_some_and(is_placeholder) {
            return Err(format!("{name} holds a placeholder, not a secret"));
        }
        // Whoever has seen the old database could use it, and its real holder could not.
        if text(record, name).is_some_and(is_hash) {
            return Err(format!("{name} holds a password hash, not the secret itself: give that, or issue a new one"));
        }
    }
    match ["subject", "id", "client_id", "refresh_token"].iter().find(|name| text(record, name).is_some_and(is_rounded))
    {
        Some(name) => Err(format!("{name} is a number that a spreadsheet has rounded: export the column as text")),
        None => Ok(()),
    }
}

/// Only this leaves the machine.
fn token_digest(record: &Record) -> Result<Digest, &'static str> {
    match (text(record, "refresh_token"), text(record, "refresh_token_sha256")) {
        // RFC 6749 appendix A.17.
        (Some(token), None) if token.bytes().all(|byte| matches!(byte, b' '..=b'~')) => {
            Ok(Digest::sha256(token.as_bytes()))
        }
        (Some(_), None) => Err("refresh_token holds a character that is not printable ASCII"),
        (None, Some(digest)) => from_hex(digest)
            .or_else(|| from_any_base64(digest))
            .and_then(|bytes| bytes.try_into().ok())
            .map(Digest)
            .ok_or("refresh_token_sha256 must be 32 bytes, as hex or base64"),
        (Some(_), Some(_)) => Err("give refresh_token or refresh_token_sha256, not both"),
        (None, None) => Err("refresh_token is missing"),
    }
}

/// Databases export bytes with `\x` or `0x` in front.
fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.strip_prefix("\\x").or_else(|| text.strip_prefix("0x")).unwrap_or(text);
    if digits.len() != 64 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return None;
    }
    (0..32).map(|index| u8::from_str_radix(&digits[2 * index..][..2], 16).ok()).collect()
}
