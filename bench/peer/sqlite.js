// SQLite with one synced commit for each turn of the event loop.
import { setImmediate } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { SCHEMA } from './adapter.js';

/**
 * @param {string} path
 * @returns {import('./adapter.js').Storage}
 */
export function open(path) {
  const db = new Database(path);
  // Checkpoints are as rare as Tokenwheel's.
  db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 8000; ${SCHEMA}`);
  const [begin, commit, find, save, consume] = [
    'BEGIN IMMEDIATE',
    'COMMIT',
    'SELECT payload, consumed FROM models WHERE key = ?',
    'INSERT OR REPLACE INTO models VALUES (?, ?, ?, ?, NULL)',
    'UPDATE models SET consumed = ? WHERE key = ?',
  ].map((sql) => db.prepare(sql));

  /** @type {Promise<void> | undefined} */
  let committed;
  function joinTransaction() {
    if (committed) return committed;
    begin.run();
    /** @type {Promise<void>} */
    const thisTurn = setImmediate().then(() => {
      committed = undefined;
      commit.run();
    });
    committed = thisTurn;
    return thisTurn;
  }

  return {
    find: (key) => find.get(key),
    save({ key, payload, grantId, expiresAt }) {
      const durable = joinTransaction();
      save.run(key, payload, grantId, expiresAt);
      return durable;
    },
    // It does not wait, so a refresh needs one commit and not two.
    consume(key, time) {
      joinTransaction();
      consume.run(time, key);
    },
  };
}
