//! Rust values as SQL parameters and columns. Three SQL types are enough: BIGINT, TEXT and BYTEA.

use std::borrow::Cow;

use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use tokenwheel_core::attempt::AttemptLog;
use tokenwheel_core::branch::Branches;
use tokenwheel_core::caller::Caller;
use tokenwheel_core::id::{Epoch, SessionId};
use tokenwheel_core::keys::{KeyId, KeyPurpose, KeyState};
use tokenwheel_core::methods::Methods;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::session::{EndReason, EventKind};
use tokenwheel_core::sharing::VerificationStatus;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::UserKind;

use super::row::{FromColumn, Row};
use super::unreadable::UNKNOWN_VALUE;
use crate::error::Result;

/// A null keeps its type, because PostgreSQL is told the type of every parameter.
#[derive(Clone)]
pub(crate) enum Param<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    Bytes(Option<Cow<'a, [u8]>>),
}

pub(crate) trait ToParam {
    const NULL: Param<'static>;
    fn to_param(&self) -> Param<'_>;
}

/// An array of [`Param`], for `$1`, `$2` and so on.
macro_rules! params {
    ($($value:expr),* $(,)?) => { [$($crate::db::ToParam::to_param(&$value)),*] };
}
pub(crate) use params;

/// Declares how a type is stored: as which kind of [`Param`], and the conversion each way.
macro_rules! stored {
    ($($type:ty: $kind:ident($raw:ty), |$value:ident| $write:expr, |$column:ident| $read:expr;)*) => {$(
        impl ToParam for $type {
            const NULL: Param<'static> = Param::$kind(None);
            fn to_param(&self) -> Param<'_> {
                let $value = self;
                Param::$kind(Some($write.into()))
            }
        }

        impl FromColumn for $type {
            fn from_column(row: &mut Row<'_>) -> Result<Option<Self>> {
                let Some($column) = row.raw::<$raw>()? else { return Ok(None) };
                $read.map(Some).ok_or_else(|| row.unreadable(UNKNOWN_VALUE))
            }
        }
    )*};
}

stored! {
    i64: Int(i64), |value| *value, |column| Some(column);
    u32: Int(i64), |value| *value, |column| u32::try_from(column).ok();
    u64: Int(i64), |value| value.cast_signed(), |column| Some(column.cast_unsigned());
    bool: Int(i64), |value| *value, |column| Some(column != 0);
    Timestamp: Int(i64), |value| value.millis(), |column| Some(Timestamp::from_millis(column));
    Epoch: Int(i64), |value| value.0, |column| Some(Epoch(column));
    String: Text(String), |value| value.as_str(), |column| Some(column);
    SecretString: Text(String), |value| value.expose_secret(), |column| Some(SecretString::from(column));
    ScopeSet: Text(String), |value| value.as_str(), |column| Some(ScopeSet::from_stored(column));
    Caller: Text(String), |value| value.to_string(), |column| column.parse().ok();
    Methods: Text(String), |value| value.names().join(" "), |column| Some(Methods::from_stored(&column));
    EndReason: Text(String), |value| <&str>::from(value), |column| column.parse().ok();
    EventKind: Text(String), |value| <&str>::from(value), |column| column.parse().ok();
    KeyPurpose: Text(String), |value| <&str>::from(value), |column| column.parse().ok();
    KeyState: Text(String), |value| <&str>::from(value), |column| column.parse().ok();
    VerificationStatus: Text(String), |value| <&str>::from(value), |column| column.parse().ok();
    UserKind: Text(String), |value| <&str>::from(value), |column| column.parse().ok();
    Vec<u8>: Bytes(Vec<u8>), |value| value.as_slice(), |column| Some(column);
    AttemptLog: Bytes(Vec<u8>), |value| value.to_bytes(), |column| Some(AttemptLog::from_bytes(&column));
    Branches: Bytes(Vec<u8>), |value| value.to_bytes(), |column| Branches::from_bytes(&column);
    Digest: Bytes(Vec<u8>), |value| value.0.as_slice(), |column| column.try_into().ok().map(Digest);
    KeyId: Bytes(Vec<u8>), |value| value.0.as_slice(), |column| column.try_into().ok().map(KeyId);
    SessionId: Bytes(Vec<u8>), |value| value.0.as_slice(), |column| column.try_into().ok().map(SessionId);
}

impl ToParam for str {
    const NULL: Param<'static> = Param::Text(None);
    fn to_param(&self) -> Param<'_> {
        Param::Text(Some(self.into()))
    }
}

impl ToParam for [u8] {
    const NULL: Param<'static> = Param::Bytes(None);
    fn to_param(&self) -> Param<'_> {
        Param::Bytes(Some(self.into()))
    }
}

impl<T: ToParam + ?Sized> ToParam for &T {
    const NULL: Param<'static> = T::NULL;
    fn to_param(&self) -> Param<'_> {
        T::to_param(self)
    }
}

impl<T: ToParam> ToParam for Option<T> {
    const NULL: Param<'static> = T::NULL;
    fn to_param(&self) -> Param<'_> {
        self.as_ref().map_or(T::NULL, T::to_param)
    }
}

/// Stores a value as JSON text; [`Row::json`] reads it back.
pub(crate) struct Json<'a, T>(pub(crate) &'a T);

impl<T: Serialize> ToParam for Json<'_, T> {
    const NULL: Param<'static> = Param::Text(None);
    fn to_param(&self) -> Param<'_> {
        // A value that has no JSON form becomes a null, which the column refuses.
        Param::Text(serde_json::to_string(self.0).ok().map(Cow::Owned))
    }
}

impl ToParam for Param<'_> {
    const NULL: Param<'static> = Param::Text(None);
    fn to_param(&self) -> Param<'_> {
        self.clone()
    }
}

impl Param<'_> {
    pub(crate) fn into_owned(self) -> Param<'static> {
        match self {
            Self::Int(number) => Param::Int(number),
            Self::Text(text) => Param::Text(text.map(|text| text.into_owned().into())),
            Self::Bytes(bytes) => Param::Bytes(bytes.map(|bytes| bytes.into_owned().into())),
        }
    }
}

/// A `WHERE` clause built from optional parts. Values only ever travel as parameters.
#[derive(Clone, Default)]
pub(crate) struct Conditions {
    clauses: Vec<String>,
    pub(crate) params: Vec<Param<'static>>,
}

impl Conditions {
    /// Adds `clause`, in which each `?` stands for `value`, if there is a value.
    pub(crate) fn and(mut self, clause: &'static str, value: Option<impl ToParam>) -> Self {
        if let Some(value) = value {
            let placeholder = self.bind(&value);
            self.clauses.push(clause.replace('?', &placeholder));
        }
        self
    }

    pub(crate) fn and_always(mut self, clause: impl Into<String>) -> Self {
        self.clauses.push(clause.into());
        self
    }

    /// Adds a parameter for use elsewhere in the statement, and gives its placeholder.
    pub(crate) fn bind(&mut self, value: &impl ToParam) -> String {
        self.params.push(value.to_param().into_owned());
        format!("${}", self.params.len())
    }

    pub(crate) fn sql(&self) -> String {
        if self.clauses.is_empty() { "TRUE".to_owned() } else { self.clauses.join(" AND ") }
    }
}
