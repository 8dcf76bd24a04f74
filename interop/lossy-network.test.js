// Our client against our server at its strictest, over a network that loses requests and replies,
// while client processes are killed.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { newVault } from './support/cli.js';
import { serve, startTokenwheel } from './support/processes.js';

const REFRESHES = 1000;
const GRANTS = 10;

/** A seeded generator of numbers in [0, 1). */
function seeded(seed) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

test('1,000 refreshes log nobody out, and a thief is still caught', { timeout: 300_000 }, async (t) => {
  const [server, vault, random] = [await startTokenwheel(t), newVault(), seeded(2026)];
  const policy = { rotation: 'single-use', on_reuse: 'revoke' };
  const { client_id } = await server.admin('POST', '/clients', { name: 'CLI', type: 'public', ...policy });
  const send = (body, headers) => fetch(`${server.url}/oauth/token`, { method: 'POST', body, headers });

  const faults = { requestLost: 0, replyLost: 0, killedAwaitingReply: 0, killedWhileSaving: 0, killedAtRandom: 0 };
  const grants = [];
  const issued = new Set();
  let faulty = true;
  const strikes = (fault) => faulty && random() < 0.05 && ++faults[fault];
  const proxy = await serve(t, async (request, response) => {
    const grant = grants[request.url.slice(1)];
    const killClients = () => grant.running.forEach((child) => child.kill('SIGKILL'));
    const body = await buffer(request).catch(() => null);
    if (!body || strikes('requestLost')) return response.destroy();
    const reply = await send(body, { 'refresh-attempt-key': request.headers['refresh-attempt-key'] });
    const text = await reply.text();
    if (reply.ok) issued.add((grant.newest = JSON.parse(text).refresh_token));
    if (strikes('replyLost')) return response.destroy();
    if (strikes('killedAwaitingReply')) killClients();
    response.writeHead(reply.status, { 'content-type': 'application/json' }).end(text);
    if (strikes('killedWhileSaving')) setTimeout(killClients, random() * 5);
  });

  for (let index = 0; index < GRANTS; index++) {
    const { refresh_token, session_id } = await server.admin('POST', '/sessions', {
      client_id,
      subject: `user-${index}`,
    });
    grants.push({ name: `account-${index}`, session_id, running: new Set() });
    const args = ['account', 'add', `account-${index}`, '--token-url', `${proxy}/${index}`, '--client-id', client_id];
    await vault.output(args, { input: refresh_token });
  }

  async function keepRefreshing(grant) {
    for (let round = 0; issued.size < REFRESHES && round < REFRESHES; round++) {
      const { child, done } = vault.start(['token', grant.name, '--refresh']);
      grant.running.add(child);
      if (strikes('killedAtRandom')) setTimeout(() => child.kill('SIGKILL'), random() * 100);
      const { code, signal, stderr } = await done;
      grant.running.delete(child);
      // 4 is a temporary failure; 3 would be a logout.
      assert.ok(signal === 'SIGKILL' || code === 0 || code === 4, `exit ${code}: ${stderr}`);
    }
  }
  // The first two grants have two processes each, which contend for their locks.
  await Promise.all([...grants, ...grants.slice(0, 2)].map(keepRefreshing));

  faulty = false;
  const totals = { generation: 0, retries: 0 };
  for (const grant of grants) {
    await vault.output(['token', grant.name, '--refresh']);
    const session = await server.admin('GET', `/sessions/${grant.session_id}`);
    assert.deepEqual([session.status, session.reuses], ['active', 0]);
    for (const counter in totals) totals[counter] += session[counter];
  }
  t.diagnostic(JSON.stringify({ ...totals, ...faults }));
  assert.ok(totals.generation >= REFRESHES && totals.retries > 20);
  assert.ok(Object.values(faults).every((count) => count > 10));

  const steal = (refresh_token) => send(new URLSearchParams({ grant_type: 'refresh_token', client_id, refresh_token }));
  const [late, early] = grants;
  const copy = late.newest;
  await vault.output(['token', late.name, '--refresh']);
  assert.equal((await steal(copy)).status, 400);
  // This thief gets in first, and is caught when the owner comes back.
  const loot = await (await steal(early.newest)).json();
  for (const grant of [late, early]) {
    assert.equal((await vault.start(['token', grant.name, '--refresh']).done).code, 3);
    assert.equal((await server.admin('GET', `/sessions/${grant.session_id}`)).reason, 'reuse');
  }
  assert.match((await (await steal(loot.refresh_token)).json()).error_description, /reused/);
});
