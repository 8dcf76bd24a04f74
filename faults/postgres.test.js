// Faults of PostgreSQL.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { admin, login } from './support/api.js';
import { Node, startCluster } from './support/cluster.js';
import { send, succeeded } from './support/history.js';
import { Postgres, urlOf } from './support/postgres.js';
import { freePort, until } from './support/processes.js';
import { putToWork, rounds, unavailable } from './support/scenario.js';

const probe = async (node, name) => (await send(node.url, { method: 'GET', path: `/health/${name}` })).status;

test('PostgreSQL is stopped, crashes and freezes', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres));
  const work = await putToWork(t, cluster);
  const app = await work.workload.register({});

  for (const round of rounds) {
    for (const end of ['stop', 'crash']) {
      await postgres[end]();
      await work.suffers();
      await postgres.start();
      await work.goesOn();
    }
    assert.match(postgres.process.output, /automatic recovery in progress/);

    // A bulk change has a long time limit, and must give up on a frozen server all the same.
    const release = await postgres.hold(`SELECT FROM clients WHERE id = '${app.client_id}' FOR UPDATE`);
    const bulk = work.history.record({ kind: 'other' }, admin('POST', '/revocations', { client_id: app.client_id }));
    const waiting = "wait_event_type = 'Lock' AND query LIKE '%FROM clients%'";
    await until('the revocation waits', () => postgres.connections(waiting));
    postgres.freeze();
    const node = cluster.nodes[round % 3];
    const [live, ready] = await Promise.all([probe(node, 'live'), probe(node, 'ready'), work.suffers()]);
    assert.deepEqual([live, ready], [200, 503]);
    assert.match(String((await bulk).body.detail), /cannot answer right now/, 'the node answered, and not nginx');
    postgres.thaw();
    await release();
    await work.goesOn();
  }
  await work.verdict();
});

test('PostgreSQL fails over to its synchronous replica', async (t) => {
  let primary = await Postgres.create(t);
  let replica = await primary.addSynchronousReplica(await freePort());
  const onReplica = new Node(t, await freePort(), { flags: ['--database', urlOf(replica)] });
  await assert.rejects(onReplica.ready(), /only the primary will do/);
  const work = await putToWork(t, await startCluster(t, urlOf(primary, replica)));
  const app = await work.workload.register({});

  for (const round of rounds) {
    // The worse way to fail: the old primary still accepts connections.
    primary.freeze();
    await Promise.all([work.suffers(), replica.promote()]);
    await work.goesOn();
    await primary.crash();
    [primary, replica] = [replica, await replica.addSynchronousReplica(primary.port)];

    // The replica goes first, and somebody cancels the commits that wait for it. They then stand on
    // the primary alone, where a retry finds its work done.
    const { session_id } = (await work.workload.insist({ kind: 'login' }, login(app, `user-${round}`))).body;
    await replica.crash();
    const since = work.history.mark();
    const revoke = () =>
      work.history.record({ kind: 'revoke', session: session_id }, admin('POST', '/revocations', { session_id }));
    const isRevoked = (server) => server.sql(`SELECT 1 FROM sessions WHERE id = '\\x${session_id}' AND revoked_at > 0`);
    let retried = false;
    const cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    const cancelling = until('the retry is answered', () => primary.sql(cancel).then(() => retried));
    await until('the primary has the revocation', () => revoke().then(() => isRevoked(primary)));
    await revoke();
    retried = true;
    await cancelling;
    assert.match(primary.process.output, /canceling wait for synchronous replication/);
    const writes = since().filter(({ kind }) => ['login', 'refresh', 'revoke', 'change'].includes(kind));
    assert.deepEqual(writes.filter(succeeded), [], 'acknowledged without the replica');
    assert.ok(unavailable(writes).length >= 2);

    await primary.crash();
    await replica.start();
    await replica.promote();
    assert.equal(await isRevoked(replica), '', 'the failover did lose those commits');
    await work.goesOn();
    if (round === rounds.at(-1)) break;
    [primary, replica] = [replica, await replica.addSynchronousReplica(primary.port)];
  }
  await work.verdict();
});
