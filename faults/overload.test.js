// More work than the cluster can do.
import assert from 'node:assert/strict';
import { randomInt, randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { admin, login, refresh } from './support/api.js';
import { startCluster } from './support/cluster.js';
import { form, History, send, succeeded } from './support/history.js';
import { Postgres, urlOf } from './support/postgres.js';
import { until } from './support/processes.js';
import { putToWork, rounds, unavailable } from './support/scenario.js';

const limitedTo = (count) => Array(3).fill({ flags: [`--max-requests=${count}`] });
const times = (count, act) => Promise.all(Array.from({ length: count }, (_, n) => act(n)));
const medianMs = (operations) => operations.map(({ ms }) => ms).sort((a, b) => a - b)[operations.length >> 1];

test('ten times the load that it can serve', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres), limitedTo(12));
  const work = await putToWork(t, cluster);
  const app = await work.workload.register({ rotation: 'never' });
  const tokens = [];
  for (let n = 0; n < 60; n += 1) {
    tokens.push((await work.workload.insist({ kind: 'other' }, login(app, 'crowd'))).body.refresh_token);
  }
  const memory = () => cluster.nodes.map((node) => node.process.peakMemoryMiB());
  const before = memory();

  // The driver shares the cores, so it cannot outrun a healthy cluster tenfold. A slow database
  // sets the capacity instead: 6 batches at once, at 0.2 s a row, are 30 refreshes a second.
  await postgres.sql(
    'CREATE FUNCTION crawl() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.2); RETURN NEW; END $$',
    'CREATE TRIGGER crawl BEFORE UPDATE ON sessions FOR EACH ROW EXECUTE FUNCTION crawl()',
  );
  const [perSecond, seconds, began, sent] = [450, 4 * rounds.length, performance.now(), []];
  while (sent.length < perSecond * seconds) {
    if (sent.length > ((performance.now() - began) / 1000) * perSecond) await sleep(5);
    else sent.push(work.history.record({ kind: 'other' }, refresh(app, tokens[sent.length % tokens.length])));
  }
  const connections = await postgres.connections();
  const flood = await Promise.all(sent);
  const [served, refused] = [flood.filter(succeeded), unavailable(flood)];
  const grown = Math.max(...memory().map((peak, n) => peak - before[n]));
  t.diagnostic(`${served.length} served in a median of ${medianMs(served)?.toFixed()} ms`);
  t.diagnostic(`${refused.length} refused in ${medianMs(refused)?.toFixed()} ms; memory grew ${grown.toFixed()} MiB`);
  assert.ok(served.length > 0 && flood.length >= 10 * served.length, 'it was overloaded, and still served');
  assert.ok(medianMs(refused) < medianMs(served), 'a refusal does not wait in the queue');
  assert.ok(grown < 32 && connections <= 3 * 16, `${connections} connections`);
  assert.ok(
    refused.every(({ body }) => body.error_description),
    'the nodes refused, and not nginx',
  );

  await postgres.sql(
    'CREATE OR REPLACE FUNCTION crawl() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END $$',
  );
  await work.verdict();
});

test('refreshes are not starved', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres), limitedTo(64));
  const work = await putToWork(t, cluster);
  const noRefreshFails = async (since) => {
    for (let left = rounds.length; left > 0; left -= 1) await work.goesOn();
    assert.deepEqual(unavailable(since().filter(({ kind }) => ['refresh', 'introspect'].includes(kind))), []);
  };

  await t.test('by a flood of sign-ins', async () => {
    const page = await send(cluster.url, { method: 'GET', path: '/sign-in' });
    const cookie = page.headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
    const csrf_token = /name="csrf_token" value="(.*?)"/.exec(page.body)[1];
    const [guesses, since] = [new History(cluster.url), work.history.mark()];
    let flooding = true;
    const flood = times(100, async () => {
      while (flooding) {
        // A new name from a new address each time, so that no throttle saves the hash.
        const headers = { cookie, 'x-forwarded-for': `10.${randomInt(256)}.${randomInt(256)}.1` };
        const fields = { csrf_token, username: randomUUID(), password: 'guess' };
        await guesses.record({ kind: 'other' }, form('/sign-in', fields, headers));
        await sleep(randomInt(300));
      }
    });
    try {
      await until('sign-ins are refused', () => unavailable(guesses.operations).length > 20);
      await noRefreshFails(since);
    } finally {
      flooding = false;
      await flood;
    }
    const answers = new Set(guesses.operations.map(({ status, retryAfter }) => `${status} ${retryAfter ?? 'wrong'}`));
    assert.deepEqual([...answers].sort(), ['400 wrong', '503 1']);
  });

  await t.test('by a large revocation, or by the logins that wait for it', async () => {
    const app = await work.workload.register({});
    const { refresh_token, session_id } = (await work.workload.insist({ kind: 'other' }, login(app, 'ann'))).body;
    const last = `'\\x${'f'.repeat(32)}'`;
    await postgres.sql(
      `CREATE TEMP TABLE copies AS SELECT s.*, n FROM sessions s, generate_series(0, 5000) n WHERE id = '\\x${session_id}'`,
      `UPDATE copies SET id = CASE n WHEN 0 THEN ${last} ELSE decode('f0' || left(md5(n::text), 30), 'hex') END`,
      'ALTER TABLE copies DROP n',
      'INSERT INTO sessions SELECT * FROM copies',
    );
    // A lock on the last session stands for the time that millions of them would take.
    const release = await postgres.hold(`SELECT FROM sessions WHERE id = ${last} FOR UPDATE`);
    const revocation = send(cluster.url, admin('POST', '/revocations', { client_id: app.client_id }));
    const stuck =
      "wait_event_type = 'Lock' AND query LIKE 'UPDATE sessions SET revoked_at%' AND query LIKE '%client_id%'";
    const ended = `SELECT 1 FROM sessions WHERE client_id = '${app.client_id}' AND revoked_at > 0 OFFSET 3999`;
    await until('the last step waits', async () => (await postgres.sql(ended)) && postgres.connections(stuck));

    const [node] = cluster.nodes;
    const logins = times(15, () => send(node.url, login(app, randomUUID())));
    const waiting = () => postgres.connections("wait_event_type = 'Lock' AND query LIKE '%FOR SHARE%'");
    await until('logins wait', async () => (await waiting()) >= 6);
    const since = work.history.mark();
    for (const { url } of cluster.nodes) assert.equal((await send(url, refresh(app, refresh_token))).status, 400);
    await until('refreshes go on', () => since().filter(({ kind }) => kind === 'refresh').length > 30);
    assert.ok((await waiting()) < 15, 'logins may not take every connection');
    assert.deepEqual(unavailable(since().filter(({ kind }) => kind === 'refresh')), []);
    await release();
    assert.equal((await revocation).body.sessions, 5002);
    await logins;
  });
  await work.verdict();
});
