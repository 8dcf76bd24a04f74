// A rolling upgrade from the released binary, under load. scripts/check-upgrade runs it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { admin } from '../support/api.js';
import { startCluster } from '../support/cluster.js';
import { Postgres, urlOf } from '../support/postgres.js';
import { binary } from '../support/processes.js';
import { putToWork, unavailable } from '../support/scenario.js';
import { assertLoginCrosses, assertSameRecords, assertTokensCross, startSessions } from './probes.js';
import { ask, changeSigningKeys, createRecords, editRecords } from './records.js';

const released = { binary: process.env.TOKENWHEEL_RELEASED_BINARY ?? assert.fail('run scripts/check-upgrade') };

test('a rolling upgrade', async (t) => {
  const postgres = await Postgres.create(t);
  const cluster = await startCluster(t, urlOf(postgres), [released, released]);
  const [oldNode, newNode] = cluster.nodes;
  oldNode.name = 'old';
  newNode.name = 'new';
  const work = await putToWork(t, cluster, { singleUse: true });
  const before = await createRecords(oldNode, 'before');
  const refreshEarlierSessions = await startSessions(oldNode, before);

  assert.equal(await newNode.process.stop('SIGTERM'), 0);
  newNode.binary = binary;
  await newNode.startAgain();
  await work.goesOn();

  async function assertNodesAgree(records) {
    await assertSameRecords(oldNode, newNode, records.paths);
    for (const probe of [assertTokensCross, assertLoginCrosses]) {
      await probe(oldNode, newNode, records);
      await probe(newNode, oldNode, records);
    }
    for (const node of [newNode, oldNode]) await refreshEarlierSessions(node);
  }

  await t.test('the nodes agree on what was saved before the migration', () => assertNodesAgree(before));

  const after = await createRecords(newNode, 'after');
  await t.test('the nodes agree on what the new one creates', () => assertNodesAgree(after));

  await t.test('the nodes agree on what the new one edits', async () => {
    await editRecords(newNode, before);
    await assertNodesAgree(before);
  });

  await t.test('the nodes agree on the signing keys that the new one makes', async () => {
    await changeSigningKeys(newNode);
    await refreshEarlierSessions(oldNode, { withdrawn: before.clients.EdDSA });
    await assertNodesAgree(before);
  });

  await t.test('the nodes agree after the old one edits what the new one created', async () => {
    await editRecords(oldNode, after);
    await assertNodesAgree(after);
  });

  await t.test('the probe reports a client that the old node cannot read', async () => {
    await ask(newNode, admin('POST', '/clients', { client_id: 'planted', name: 'Planted' }));
    await assertSameRecords(oldNode, newNode, ['/clients/planted']);
    await postgres.sql(
      `UPDATE clients SET settings = settings::jsonb || '{"from_the_future": true}' WHERE id = 'planted'`,
      'UPDATE meta SET catalog_version = catalog_version # 1',
    );
    await assert.rejects(assertSameRecords(oldNode, newNode, ['/clients/planted']), /planted at the old node: 503/);
    await postgres.sql("DELETE FROM clients WHERE id = 'planted'");
  });

  await t.test('the sessions go on without the old node, with no logout and no failed request throughout', async () => {
    assert.equal(await oldNode.process.stop('SIGTERM'), 0);
    await refreshEarlierSessions(newNode);
    await work.verdict();
    assert.deepEqual(unavailable(work.history.operations).slice(0, 3), []);
  });
});
