//! Paged lists.

use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_store::Page;
use utoipa::{IntoParams, ToSchema};

/// One page of a list.
#[derive(Serialize, ToSchema)]
pub struct List<T> {
    pub items: Vec<T>,
    /// Pass it as `cursor` to get the next page. Null on the last one.
    pub next_cursor: Option<String>,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<u32>,
}

impl Paging {
    /// Asks for one item more than fits, to learn whether another page follows.
    pub(crate) fn page<K: std::str::FromStr>(&self) -> Result<Page<K>, Invalid> {
        Invalid::unless((1..=1000).contains(&self.limit()), "limit must be from 1 to 1000")?;
        let after = self.cursor.as_deref().filter(|cursor| !cursor.is_empty()).map(str::parse).transpose();
        Ok(Page {
            after: after.map_err(|_| Invalid::new("cursor is not one that this list gave"))?,
            limit: self.limit() + 1,
        })
    }

    pub(crate) fn list<T>(&self, found: impl IntoIterator<Item = T>, key: impl Fn(&T) -> String) -> List<T> {
        let mut found = found.into_iter();
        let items: Vec<T> = found.by_ref().take(self.limit() as usize).collect();
        List { next_cursor: found.next().and(items.last()).map(key), items }
    }

    /// One page of a short list that is at hand whole.
    pub(crate) fn of_all<T>(&self, mut all: Vec<T>, key: impl Fn(&T) -> String) -> Result<List<T>, Invalid> {
        let after: Option<String> = self.page()?.after;
        all.sort_by_key(&key);
        Ok(self.list(all.into_iter().filter(|item| Some(key(item)) > after), &key))
    }

    fn limit(&self) -> u32 {
        self.limit.unwrap_or(100)
    }
}
