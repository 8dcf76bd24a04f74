// The part of oidc-provider's adapter interface that the measured requests use.

/**
 * @typedef {{ grantId?: string, consumed?: number }} Payload
 * @typedef {{ key: string, payload: string, grantId: string | null, expiresAt: number }} NewRow
 * @typedef {{ payload: string, consumed: number | null }} Row
 * @typedef {object} Storage
 * @property {(key: string) => Row | undefined | Promise<Row | undefined>} find
 * @property {(row: NewRow) => Promise<unknown>} save Resolves once the row is on disk.
 * @property {(key: string, time: number) => unknown} consume Is on disk no later than the next `save`.
 */

// The index is what revoking a grant needs.
export const SCHEMA = `
  CREATE TABLE IF NOT EXISTS models (
    key TEXT PRIMARY KEY, payload TEXT NOT NULL, grant_id TEXT, expires_at INTEGER NOT NULL, consumed INTEGER
  );
  CREATE INDEX IF NOT EXISTS models_by_grant ON models (grant_id)`;

const now = () => Math.floor(Date.now() / 1000);

/** @param {Storage} storage */
export const adapterOn = (storage) => (/** @type {string} */ model) => ({
  /** @param {string} id */
  async find(id) {
    const row = await storage.find(`${model}:${id}`);
    if (!row) return undefined;
    /** @type {Payload} */
    const payload = JSON.parse(row.payload);
    if (row.consumed) payload.consumed = row.consumed;
    return payload;
  },

  /**
   * @param {string} id
   * @param {Payload} payload
   * @param {number} seconds
   */
  upsert(id, payload, seconds) {
    const grantId = payload.grantId ?? null;
    return storage.save({
      key: `${model}:${id}`,
      payload: JSON.stringify(payload),
      grantId,
      expiresAt: now() + seconds,
    });
  },

  /** @param {string} id */
  consume: (id) => storage.consume(`${model}:${id}`, now()),
});
