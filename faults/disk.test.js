// SQLite on a small file system of its own, mounted in a user namespace so that it needs no root.
import assert from 'node:assert/strict';
import { appendFileSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { startCluster } from './support/cluster.js';
import { Process, scratchFolder } from './support/processes.js';
import { putToWork, rounds } from './support/scenario.js';

test('the disk under SQLite is full', async (t) => {
  const folder = scratchFolder();
  const mount = 'mount -t tmpfs -o size=96m tmpfs "$0" && echo mounted && exec cat';
  const disk = await new Process(t, ['unshare', '-rm', 'sh', '-c', mount, folder]).printed(/mounted/);
  const under = ['nsenter', '--target', `${disk.child.pid}`, '--user', '--mount', '--preserve-credentials'];
  const ballast = `/proc/${disk.child.pid}/root${folder}/ballast`;
  const fill = () => {
    for (;;) appendFileSync(ballast, Buffer.alloc(1 << 20));
  };
  const cluster = await startCluster(t, null, [{ under, flags: ['--data-dir', `${folder}/data`] }]);
  const [node] = cluster.nodes;
  const work = await putToWork(t, cluster);

  for (const killed of rounds.flatMap(() => [false, true])) {
    assert.throws(fill, { code: 'ENOSPC' });
    await work.suffers();
    await node.process.printed(/disk is full/);
    if (killed) await node.process.stop('SIGKILL');
    rmSync(ballast);
    if (killed) await node.startAgain();
    await work.goesOn();

    // A clean stop removes the log, so that the next round's writes need new space.
    assert.equal(await node.process.stop('SIGTERM'), 0);
    await node.startAgain();
    await work.goesOn(1);
  }
  await work.verdict();
});
