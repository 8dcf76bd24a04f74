// Faults of the nodes.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { admin } from './support/api.js';
import { Node, startCluster } from './support/cluster.js';
import { send } from './support/history.js';
import { Postgres, urlOf } from './support/postgres.js';
import { freePort, until } from './support/processes.js';
import { putToWork, rounds, unavailable } from './support/scenario.js';

test('nodes are killed and restarted', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres));
  const work = await putToWork(t, cluster);
  const kill = async (node) => assert.equal(await node.process.stop('SIGKILL'), 'SIGKILL');

  const keySets = await Promise.all(cluster.nodes.map(async ({ url }) => (await fetch(`${url}/oauth/jwks`)).text()));
  assert.equal(new Set(keySets).size, 1, 'nodes that started together made one set of keys');
  const env = { TOKENWHEEL_MASTER_KEY: randomBytes(32).toString('base64') };
  const stranger = new Node(t, await freePort(), { flags: ['--database', urlOf(postgres)], env });
  await assert.rejects(stranger.ready(), /master key .* is wrong for this database/);

  for (const round of rounds) {
    // The lock makes sure that the node dies with requests under way.
    const [node, logged] = [cluster.nodes[round % 3], cluster.nginx.output.length];
    const release = await postgres.hold('LOCK sessions IN EXCLUSIVE MODE');
    await until('requests wait', async () => (await postgres.connections("wait_event_type = 'Lock'")) >= 5);
    await Promise.all(cluster.nodes.filter((other) => other !== node).map(kill));
    await release();
    await work.goesOn();
    assert.match(cluster.nginx.output.slice(logged), /while reading response header from upstream/);

    await kill(node);
    await work.suffers();
    await Promise.all(cluster.nodes.map((each) => each.startAgain()));
    await work.goesOn();
  }
  await work.verdict();
});

test('a rolling restart fails no request, and runs none twice', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres), [{}, { flags: ['--shutdown-delay=1'] }, {}]);
  const work = await putToWork(t, cluster, { singleUse: true });

  const batch = admin('POST', '/imports/tokens', { rows: [], padding: ' '.repeat(2_000_000) });
  const { headers } = await send(cluster.url, { ...batch, headers: { ...batch.headers, 'x-request-id': 'chosen' } });
  assert.match(headers['x-request-id'] ?? '', /^[\da-f]{32}$/, 'nginx passes a full batch on, under an id of its own');

  for (const node of rounds.flatMap(() => cluster.nodes)) {
    assert.equal(await node.process.stop('SIGTERM'), 0);
    await work.goesOn(1);
    await node.startAgain();
    await work.goesOn(1);
  }
  await work.verdict();
  assert.deepEqual(unavailable(work.history.operations), []);
});

test('clocks are 30 s apart', async (t) => {
  const library = execFileSync('faketime', ['-m', 'now', 'printenv', 'LD_PRELOAD'], { encoding: 'utf8' }).trim();
  const shifted = (by) => ({ env: { LD_PRELOAD: library, FAKETIME: by, FAKETIME_DONT_FAKE_MONOTONIC: '1' } });
  const cluster = await startCluster(t, urlOf(await Postgres.create(t)), [shifted('-15'), {}, shifted('+15')]);
  const work = await putToWork(t, cluster, { graceSeconds: 60 });
  for (let left = 3 * rounds.length; left > 0; left -= 1) await work.goesOn();
  await work.verdict();

  // A token that was issued later says that it is about 30 s older.
  const issued = work.history.operations
    .filter(({ kind, status }) => kind === 'refresh' && status === 200)
    .map((each) => ({ ...each, at: JSON.parse(Buffer.from(each.body.access_token.split('.')[1], 'base64url')).iat }));
  assert.ok(issued.slice(1).some((later, n) => later.start > issued[n].end && issued[n].at - later.at >= 29));
});

test('nothing that a stranger sends makes nginx give up on a node', async (t) => {
  const cluster = await startCluster(t, urlOf(await Postgres.create(t)));
  const app = { client_id: 'app', name: 'App', redirect_uris: ['https://app.example/callback'] };
  assert.equal((await send(cluster.url, admin('POST', '/clients', app))).status, 201);
  const letters = (count) => 'a'.repeat(count);
  const oversized = [70_000, 2_000_000].flatMap((bytes) => [
    [413, { path: '/oauth/token', body: letters(bytes) }],
    [413, { path: '/sign-in', body: letters(bytes) }],
    // These answer without reading their bodies.
    [401, { path: '/admin/v1/clients', body: letters(bytes) }],
    [404, { path: '/nowhere', body: letters(bytes) }],
  ]);
  const redirects = [
    [303, { method: 'GET', path: `/sign-out?return_to=/${letters(4200)}` }],
    [303, { method: 'GET', path: `/oauth/authorize?client_id=app&response_type=code&state=${'%7B'.repeat(2600)}` }],
    [400, { path: '/oauth/authorize', body: `client_id=app&state=${'{'.repeat(60_000)}` }],
  ];
  for (const [status, request] of [...oversized, ...redirects]) {
    for (let left = 5; left > 0; left -= 1) {
      const reply = await send(cluster.url, request);
      const nodesTried = String(reply.headers['x-node']).split(',').length;
      assert.deepEqual([reply.status, nodesTried], [status, 1], request.path.slice(0, 40));
    }
  }
  assert.doesNotMatch(cluster.nginx.output, /\[error\]|temporarily disabled/);
});
