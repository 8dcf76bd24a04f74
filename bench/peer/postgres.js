// PostgreSQL with prepared statements: one for each call, as adapters are usually written, or batched.
import { setImmediate } from 'node:timers/promises';
import pg from 'pg';
import { SCHEMA } from './adapter.js';

/** @typedef {import('./adapter.js').Storage} Storage */
/** @typedef {import('./adapter.js').NewRow} NewRow */
/** @typedef {(values: unknown[]) => Promise<(import('./adapter.js').Row & { key: string })[]>} Statement */
/** @typedef {(name: string, text: string) => Statement} Prepare */

const REPLACE = 'ON CONFLICT (key) DO UPDATE SET payload = excluded.payload, expires_at = excluded.expires_at';

/**
 * @param {string} url
 * @param {boolean} inBatches
 */
export async function open(url, inBatches) {
  const pool = new pg.Pool({ connectionString: url, max: 16, idleTimeoutMillis: 0 });
  await pool.query(SCHEMA);
  /** @type {Prepare} */
  const prepare = (name, text) => async (values) => (await pool.query({ name, text, values })).rows;
  return inBatches ? batched(prepare) : plain(prepare);
}

/**
 * @param {Prepare} prepare
 * @returns {Storage}
 */
function plain(prepare) {
  const find = prepare('find', 'SELECT payload, consumed FROM models WHERE key = $1');
  const save = prepare('save', `INSERT INTO models VALUES ($1, $2, $3, $4) ${REPLACE}`);
  const consume = prepare('consume', 'UPDATE models SET consumed = $2 WHERE key = $1');
  return {
    find: async (key) => (await find([key]))[0],
    save: ({ key, payload, grantId, expiresAt }) => save([key, payload, grantId, expiresAt]),
    consume: (key, time) => consume([key, time]),
  };
}

/**
 * @param {Prepare} prepare
 * @returns {Storage}
 */
function batched(prepare) {
  const findAll = prepare('find', 'SELECT key, payload, consumed FROM models WHERE key = ANY($1)');
  const writeAll = prepare(
    'write',
    `WITH spent AS (UPDATE models SET consumed = extract(epoch FROM now()) WHERE key = ANY($1))
     INSERT INTO models SELECT * FROM unnest($2::text[], $3::text[], $4::text[], $5::integer[]) ${REPLACE}`,
  );
  const find = inTurns(async (/** @type {string[]} */ keys) => {
    return new Map((await findAll([keys])).map((row) => [row.key, row]));
  });
  const write = inTurns((/** @type {(string | NewRow)[]} */ changes) => {
    const rows = changes.filter((change) => typeof change !== 'string');
    const columns = /** @type {const} */ (['key', 'payload', 'grantId', 'expiresAt']);
    const consumed = changes.filter((change) => typeof change === 'string');
    return writeAll([consumed, ...columns.map((column) => rows.map((row) => row[column]))]);
  });
  return {
    find: async (key) => (await find(key)).get(key),
    save: write,
    // It does not wait, so a refresh needs one commit and not two.
    consume: (key) => void write(key),
  };
}

/**
 * Runs one batch at a time, of all the calls made since the last one began.
 * @template In, Out
 * @param {(inputs: In[]) => Promise<Out>} run
 * @returns {(input: In) => Promise<Out>}
 */
function inTurns(run) {
  /** @type {In[]} */
  const waiting = [];
  /** @type {Promise<Out>} */
  let latest;
  return (input) => {
    if (waiting.push(input) === 1) latest = Promise.all([latest, setImmediate()]).then(() => run(waiting.splice(0)));
    return latest;
  };
}
