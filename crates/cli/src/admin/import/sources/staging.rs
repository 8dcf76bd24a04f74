//! Joins the rows that describe one account, in a temporary file, so that memory stays bounded.

use anyhow::{Context, Result};
use rusqlite::{Connection, OptionalExtension, params};
use tokenwheel_core::user::username_key;

use super::super::place::Place;
use super::super::spool::{NO_ROOM, temporary_database};
use super::account::Account;

/// The rank of a name that an account has as its username.
const USERNAME: u8 = u8::MAX;

pub struct Fact {
    pub kind: FactKind,
    /// The id of what it is about, or its natural key in brackets.
    pub about: String,
    pub value: String,
}

#[derive(Clone, Copy)]
pub enum FactKind {
    GroupName,
    /// The value is the group's id.
    Membership,
    VerifiedAddress,
    LeftOut,
}

pub struct Staging {
    database: Connection,
    has_profiles: bool,
}

impl Staging {
    pub fn new() -> Result<Self> {
        let database = temporary_database(
            "CREATE TABLE accounts (place INTEGER PRIMARY KEY, password_id TEXT, is_password_row INTEGER, json TEXT);
             CREATE TABLE names (name TEXT, rank INTEGER, id TEXT, is_password_row INTEGER);
             CREATE TABLE facts (kind INTEGER, about TEXT, value TEXT, is_matched INTEGER);",
        )?;
        Ok(Self { database, has_profiles: false })
    }

    pub fn add_account(&mut self, place: Place, account: &Account) -> Result<()> {
        self.has_profiles |= !account.is_password_row;
        let mut insert = self.database.prepare_cached("INSERT INTO accounts VALUES (?, ?, ?, ?)")?;
        let json = serde_json::to_string(account)?;
        insert.execute(params![place.0, account.password_id, account.is_password_row, json]).context(NO_ROOM)?;

        let mut insert = self.database.prepare_cached("INSERT INTO names VALUES (?, ?, ?, ?)")?;
        for (name, rank) in claims_to_names(account) {
            insert.execute(params![username_key(name), rank, account.id, account.is_password_row]).context(NO_ROOM)?;
        }
        Ok(())
    }

    pub fn add_fact(&self, fact: &Fact) -> Result<()> {
        let mut insert = self.database.prepare_cached("INSERT INTO facts VALUES (?, ?, ?, 0)")?;
        insert.execute(params![fact.kind as u8, fact.about, fact.value]).context(NO_ROOM).map(drop)
    }

    pub fn each_account(&self, mut take: impl FnMut(Place, Result<Account, String>) -> Result<()>) -> Result<()> {
        let indexes = "CREATE INDEX by_password ON accounts (password_id, is_password_row);
             CREATE INDEX by_name ON names (name, is_password_row, rank DESC);
             CREATE INDEX by_subject ON facts (kind, about);";
        self.database.execute_batch(indexes).context(NO_ROOM)?;
        let mut select = self.database.prepare("SELECT place, json FROM accounts ORDER BY place")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next().context(NO_ROOM)? {
            let mut account: Account = serde_json::from_str(row.get_ref(1)?.as_str()?)?;
            match (account.is_password_row, self.other_half(&account)?) {
                (true, Some(_)) => continue,
                // Only its profile could say whether it is blocked.
                (true, None) if self.has_profiles => {
                    account.skipped = Some("users who are only in the export of passwords".to_owned());
                }
                (false, Some(password_row)) => add_password(&mut account, password_row),
                (_, None) => {}
            }
            account.is_address_taken = self.is_address_taken(&account)?;
            take(Place(row.get(0)?), self.with_facts(account)?)?;
        }
        Ok(())
    }

    /// What is left out for users whose key is neither an id, a username nor an address. It follows `each_account`.
    pub fn each_unmatched_loss(&self, mut take: impl FnMut(&str, &str)) -> Result<()> {
        let sql = "SELECT value, about FROM facts WHERE kind = ? AND NOT is_matched ORDER BY about";
        let mut select = self.database.prepare(sql)?;
        let mut rows = select.query([FactKind::LeftOut as u8])?;
        while let Some(row) = rows.next().context(NO_ROOM)? {
            take(row.get_ref(0)?.as_str()?, row.get_ref(1)?.as_str()?.trim_matches(['[', ']']));
        }
        Ok(())
    }

    fn other_half(&self, account: &Account) -> Result<Option<Account>> {
        let sql = "SELECT json FROM accounts WHERE password_id = ? AND is_password_row = ?";
        let key = params![account.password_id, !account.is_password_row];
        let json: Option<String> = self.database.prepare_cached(sql)?.query_row(key, |row| row.get(0)).optional()?;
        Ok(json.map(|json| serde_json::from_str(&json)).transpose()?)
    }

    fn is_address_taken(&self, account: &Account) -> Result<bool> {
        let sql = "SELECT id FROM names WHERE name = ? AND is_password_row = ? ORDER BY rank DESC, rowid LIMIT 1";
        let key = params![account.email.as_deref().map(username_key), account.is_password_row];
        let owner: Option<Option<String>> =
            self.database.prepare_cached(sql)?.query_row(key, |row| row.get(0)).optional()?;
        Ok(owner.is_some_and(|owner| owner != account.id))
    }

    fn with_facts(&self, mut account: Account) -> Result<Result<Account, String>> {
        for key in self.keys_of(&account)? {
            account.group_ids.extend(self.facts(FactKind::Membership, &key)?);
            let left_out = self.facts(FactKind::LeftOut, &key)?;
            if !left_out.is_empty() {
                let sql = "UPDATE facts SET is_matched = 1 WHERE kind = ? AND about = ?";
                self.database.prepare_cached(sql)?.execute(params![FactKind::LeftOut as u8, key]).context(NO_ROOM)?;
            }
            account.left_out.extend(left_out);
            let is_own = |address: &String| account.email.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(address));
            account.is_email_verified |= self.facts(FactKind::VerifiedAddress, &key)?.iter().any(is_own);
        }
        for id in &account.group_ids {
            match self.facts(FactKind::GroupName, id)?.as_slice() {
                [name] => account.groups.push(name.clone()),
                [] => return Ok(Err("no file has the name of one of its groups: export auth.group too".to_owned())),
                _ => return Ok(Err("one of its groups has two names: give only one table of groups".to_owned())),
            }
        }
        Ok(Ok(account))
    }

    /// A natural key is a username, or an address in a project whose users sign in with theirs.
    fn keys_of(&self, account: &Account) -> Result<Vec<String>> {
        // Anybody could have typed another user's username as their address.
        let sql = "SELECT 1 FROM names WHERE name = ? AND rank = ?";
        let key = params![account.email.as_deref().map(username_key), USERNAME];
        let is_a_username = self.database.prepare_cached(sql)?.exists(key)?;
        let names = account.username.iter().chain(account.email.iter().filter(|_| !is_a_username));
        Ok(account.id.iter().cloned().chain(names.map(|name| format!("[{name}]"))).collect())
    }

    fn facts(&self, kind: FactKind, about: &str) -> Result<Vec<String>> {
        let mut select =
            self.database.prepare_cached("SELECT DISTINCT value FROM facts WHERE kind = ? AND about = ?")?;
        Ok(select.query_map(params![kind as u8, about], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }
}

/// Several accounts can have one address, such as one for each way of signing in. The highest rank gets it as its
/// username: whoever has that username already, then one who has verified it, then one who has a password.
fn claims_to_names(account: &Account) -> impl Iterator<Item = (&String, u8)> {
    let has_password = account.password_hash.is_some() || account.password_id.is_some();
    let needs_it = account.username.is_none();
    let rank = 4 * u8::from(account.is_email_verified) + 2 * u8::from(needs_it) + u8::from(has_password);
    let address = account.email.iter().filter(move |_| needs_it || account.is_email_verified);
    account.username.iter().map(|username| (username, USERNAME)).chain(address.map(move |address| (address, rank)))
}

/// The profile is the newer word on everything that both have.
fn add_password(profile: &mut Account, password_row: Account) {
    profile.password_hash = password_row.password_hash;
    profile.username = profile.username.take().or(password_row.username);
    profile.is_disabled |= password_row.is_disabled;
    if profile.email.is_none() {
        (profile.email, profile.is_email_verified) = (password_row.email, password_row.is_email_verified);
    }
}
