//! Other servers' own exports.

mod account;
mod auth0;
mod django;
mod fields;
mod keycloak;
mod keycloak_clients;
mod keycloak_passwords;
mod keycloak_realm;
mod staging;
mod supabase;

use std::collections::BTreeSet;

use anyhow::Result;

use self::account::{Account, SECOND_FACTORS};
use self::fields::Fields;
use self::keycloak_realm::Realm;
use self::staging::{Fact, Staging};
use super::input::{Reader, Row, key_of};
use super::intake::Intake;
use super::kind::{Kind, Record};
use super::place::Place;
use super::{Command, wrapper};

const NO_REALM: &str = "no file has the realm's settings, so what they restrict is neither applied nor reported";
const NO_SECOND_FACTORS: &str = "no file says who has a second factor. Whoever had one signs in with a password alone";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Source {
    /// The files or the folder that `kc.sh export` wrote
    Keycloak,
    /// The export of users, and that of their password hashes
    Auth0,
    /// The table auth.users
    Supabase,
    /// The output of dumpdata, or the tables auth_user, auth_group and auth_user_groups
    Django,
}

impl Source {
    pub fn name(self) -> &'static str {
        match self {
            Self::Keycloak => "keycloak",
            Self::Auth0 => "auth0",
            Self::Supabase => "supabase",
            Self::Django => "django",
        }
    }

    pub fn exports(self, kind: Kind) -> bool {
        kind == Kind::Users || (self, kind) == (Self::Keycloak, Kind::Clients)
    }

    /// A guess from the start of a file, which serves only to say which `--from` it needs.
    pub fn of_file(start: &str, stated: Option<Self>) -> Option<Self> {
        let all = [Self::Keycloak, Self::Supabase, Self::Django, Self::Auth0];
        stated.into_iter().chain(all).find(|source| source.marks().iter().any(|mark| start.contains(mark)))
    }

    fn marks(self) -> &'static [&'static str] {
        match self {
            Self::Keycloak => &["\"realm\"", "\"createdTimestamp\"", "\"secretData\"", "\"publicClient\""],
            Self::Auth0 => &["auth0|", "google-oauth2|", "\"$oid\"", "Username-Password-Authentication"],
            Self::Supabase => &["raw_user_meta_data", "raw_app_meta_data", "email_confirmed_at", "encrypted_password"],
            Self::Django => {
                &["date_joined", "is_superuser", "\"auth.user", "\"auth.group", "\"auth.permission", "\"admin.logentry"]
            }
        }
    }

    /// An export of chosen columns may lack these, and then nothing in it says who is switched off.
    fn switches(self) -> &'static [&'static str] {
        match self {
            Self::Keycloak => &[],
            Self::Auth0 => &["blocked"],
            Self::Supabase => &["banned_until", "deleted_at", "email_confirmed_at"],
            Self::Django => &["is_active"],
        }
    }
}

/// What one row of an export is.
enum Entry {
    Account(Box<Account>),
    Client(Record),
    /// Something about an account that is in another row.
    Fact(Fact),
    /// A whole row, and its name if it has one.
    LeftOut(&'static str, Option<String>),
    Realm(Realm),
}

/// Users wait until every file is read, since their groups and passwords may come later.
pub struct Export<'a, 'b> {
    source: Source,
    command: &'a Command,
    intake: &'a mut Intake<'b>,
    staging: Staging,
    clients: Vec<(Place, Record)>,
    realm: Option<Realm>,
    missing_switches: BTreeSet<&'static str>,
    /// Whether the files say who has a second factor.
    lists_second_factors: bool,
}

impl<'a, 'b> Export<'a, 'b> {
    pub fn new(source: Source, command: &'a Command, intake: &'a mut Intake<'b>) -> Result<Self> {
        let missing_switches = source.switches().iter().copied().collect();
        Ok(Self {
            source,
            command,
            intake,
            staging: Staging::new()?,
            clients: Vec::new(),
            realm: None,
            missing_switches,
            lists_second_factors: source == Source::Keycloak,
        })
    }

    pub fn finish(self) -> Result<()> {
        let realm = self.realm.unwrap_or_default();
        realm.report(self.intake.remarks);
        let lacks_realm = self.source == Source::Keycloak && !realm.has_settings;
        for (place, mut client) in self.clients {
            if lacks_realm {
                self.intake.remarks.note(NO_REALM);
            }
            realm.restrict_client(&mut client, self.intake.remarks);
            self.intake.add(place, Ok(client))?;
        }
        let switches = self.missing_switches.iter();
        let mut gaps: Vec<_> =
            switches.map(|column| format!("no file has the field {column}, so nobody is disabled by it")).collect();
        gaps.extend(lacks_realm.then(|| NO_REALM.to_owned()));
        gaps.extend((!self.lists_second_factors).then(|| NO_SECOND_FACTORS.to_owned()));
        self.staging.each_account(|place, account| {
            let record = account.map(|mut account| {
                realm.restrict_user(&mut account);
                gaps.iter().for_each(|gap| self.intake.remarks.note(gap));
                account.into_record(self.source, self.intake.remarks)
            });
            record.transpose().map_or(Ok(()), |record| self.intake.add(place, record))
        })?;
        self.staging.each_unmatched_loss(|what, key| self.intake.remarks.leave_out(what, Some(key)))
    }

    fn entry(&mut self, row: Row<'_>) -> Result<Entry, String> {
        let row = if self.source == Source::Auth0 { auth0::unescaped(row) } else { row };
        let mut fields = Fields::new(row, self.command)?;
        if self.source == Source::Django {
            fields.open("fields")?;
        }
        self.missing_switches.retain(|column| !fields.has(column));
        self.lists_second_factors |= fields.has("multifactor") || fields.has("factors");
        match self.source {
            Source::Keycloak if fields.has("realm") && !fields.has("username") && !fields.has("clientId") => {
                Ok(Entry::Realm(Realm::read(fields)?))
            }
            Source::Keycloak if self.command.kind == Kind::Clients => {
                keycloak_clients::read(fields, self.intake.remarks)
            }
            Source::Keycloak => keycloak::read_user(fields),
            Source::Auth0 => auth0::read(fields),
            Source::Supabase => supabase::read(fields),
            Source::Django => django::read(fields),
        }
    }

    fn add_realm(&mut self, realm: Realm) -> Result<()> {
        if self.command.kind == Kind::Users {
            for _ in 0..realm.federated_users {
                self.intake.remarks.leave_out("users who are kept in LDAP or another store", None);
            }
        }
        self.realm = Some(realm.merge(self.realm.take())?);
        Ok(())
    }
}

impl Reader for Export<'_, '_> {
    fn knows(&self, column: &str) -> bool {
        ["id", "userid", "groupid", "username", "name", "email", "password", "encryptedpassword"]
            .contains(&key_of(column).as_str())
    }

    fn usual_header(&self) -> &'static str {
        "id,email"
    }

    fn is_list(&self, name: &str) -> bool {
        // An SQL editor names a column after the function that made it.
        [self.command.kind.name(), "rows", "json_agg"].contains(&name) && !self.command.ignores(name)
    }

    fn marks_row(&self, name: &str) -> bool {
        match key_of(name).as_str() {
            // A realm has one too.
            "id" => self.source != Source::Keycloak,
            key => ["userid", "username", "email", "clientid", "model"].contains(&key),
        }
    }

    fn row(&mut self, place: Place, row: Result<Row<'_>, String>) -> Result<()> {
        match row.and_then(|row| self.entry(row)) {
            Ok(Entry::Account(account)) => self.staging.add_account(place, &account)?,
            Ok(Entry::Client(client)) => self.clients.push((place, client)),
            Ok(Entry::Fact(fact)) => {
                self.lists_second_factors |= fact.value == SECOND_FACTORS;
                self.staging.add_fact(&fact)?;
            }
            Ok(Entry::LeftOut(what, name)) => self.intake.remarks.leave_out(what, name.as_deref()),
            Ok(Entry::Realm(realm)) => self.add_realm(realm)?,
            Err(cause) => self.intake.bad.add(place, cause),
        }
        Ok(())
    }

    fn wrapper(&mut self, row: Row<'_>) -> Result<()> {
        if self.source != Source::Keycloak || !row.fields.iter().any(|(name, _)| name == "realm") {
            return wrapper::check(&row, self.command, |_| false);
        }
        self.add_realm(Fields::new(row, self.command).and_then(Realm::read).map_err(anyhow::Error::msg)?)
    }
}
