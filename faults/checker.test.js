// The checker must catch a store that is broken on purpose. Triggers break it; the product has no hook.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { check } from './support/checker.js';
import { startCluster } from './support/cluster.js';
import { Postgres, urlOf } from './support/postgres.js';
import { until } from './support/processes.js';
import { EVERY_FATE, Workload } from './support/workload.js';

const BREAKS = [
  {
    name: 'a store that does not keep rotations',
    on: 'UPDATE ON sessions',
    does: 'NEW.generation := least(NEW.generation, 1); NEW.attempts := OLD.attempts',
    found: [
      'no fork: a token worked after its successor was used',
      'no fork: two holders refreshed with one token',
      'no lost change: a refresh was forgotten',
    ],
  },
  {
    name: 'a store that does not keep changes to clients',
    on: 'UPDATE ON clients',
    does: 'NEW.settings := OLD.settings',
    found: ['no lost change: a change to a client was not in force'],
  },
  {
    name: 'a store that does not keep revocations',
    on: 'UPDATE ON sessions',
    does: 'NEW.revoked_at := NULL; NEW.revoked_reason := NULL',
    found: [
      'no token outlives its revocation: a revoked session was refreshed',
      'no token outlives its revocation: a revoked token was called active',
      'no token outlives its revocation: the feed left out a revoked session',
    ],
  },
  {
    name: 'a store that does not keep logins',
    on: 'INSERT ON sessions',
    does: 'RETURN NULL',
    found: [
      'no lost change: a login was forgotten',
      'no honest logout: an honest refresh was refused',
      'no honest logout: a live token was called inactive',
    ],
  },
  {
    name: 'a store that reports its trouble as a conflict',
    on: 'INSERT ON sessions',
    does: 'RAISE unique_violation',
    found: ['our own trouble is 503: a good request got another error'],
  },
];

const findings = (history) => check(history).map(({ rule, why }) => `${rule}: ${why}`);

test('the checker', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres));
  const run = async () => {
    const workload = await new Workload(cluster.url, t.signal).start();
    await until('sessions have met every fate', () => workload.livesEnded >= EVERY_FATE);
    return workload.finish();
  };
  const sound = await run();

  await t.test('passes a sound store', () => assert.deepEqual(findings(sound), []));

  for (const { name, on, does, found } of BREAKS) {
    await t.test(`catches ${name}`, async (t) => {
      await postgres.sql(
        `CREATE FUNCTION broken() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${does}; RETURN NEW; END $$`,
        `CREATE TRIGGER broken BEFORE ${on} FOR EACH ROW EXECUTE FUNCTION broken()`,
      );
      t.after(() => postgres.sql('DROP FUNCTION broken CASCADE'));
      const missing = new Set(found);
      await until(`it finds ${found.join('; ')}`, async () => {
        for (const finding of findings(await run())) missing.delete(finding);
        return missing.size === 0;
      });
    });
  }

  // No store can cause these two: a successor is computed from its parent, and the server sets the header.
  await t.test('catches a doctored history', () => {
    const first = sound.find(({ kind, status }) => kind === 'refresh' && status === 200);
    const second = { ...first, body: { refresh_token: 'another' } };
    assert.deepEqual(findings([first, second]), ['no fork: one token got two successors']);
    assert.deepEqual(findings([{ ...first, status: 503 }]), ['our own trouble is 503: a 503 had no Retry-After']);
  });
});
