//! The shared store, for any number of nodes.

/// Runs its body in [`Db::write`], with the connection under the given name.
macro_rules! transaction {
    ($store:expr, |$db:ident| $body:expr) => {
        transaction!($store, super::commits::Write::PLAIN, |$db| $body)
    };
    ($store:expr, $write:expr, |$db:ident| $body:expr) => {
        $store
            .db
            .write($write, |$db| async move {
                let result: Result<_> = async { $body }.await;
                result.map(|result| ($db, result))
            })
            .await
    };
}

mod backup;
mod commits;
mod connect;
mod counters;
mod db;
mod files;
mod history;
mod lease;
mod links;
mod migrate;
mod rows;
mod saver;
mod status;
mod sweep;
mod tls;
mod typed;
mod url;
mod values;

use std::sync::Arc;

pub use connect::pool;
use db::Db;
use lease::Lease;
use migrate::Addition;
use saver::Saver;
use tokio_util::task::AbortOnDropHandle;

use super::Result;
use crate::{basics::secret::Secret, config::StoreSettings};

pub struct PostgresStore {
    db: Arc<Db>,
    saver: Saver,
    lease: Lease,
    lease_trigger: Addition,
    save_functions: Addition,
    _following_reads: AbortOnDropHandle<()>,
}

impl PostgresStore {
    pub fn new(url: &Secret, settings: &StoreSettings) -> Result<Self> {
        let db = Db::new(pool(url, settings)?, settings);
        Ok(Self {
            saver: Saver::start(db.clone()),
            lease: Lease::start(db.clone()),
            lease_trigger: Addition::lease_trigger(),
            save_functions: Addition::save_functions(),
            _following_reads: AbortOnDropHandle::new(tokio::spawn(db.clone().follow_reads())),
            db,
        })
    }
}
