// One node on SQLite, and what it asks of its machine: syncs, memory and open files.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { admin, login, oauth, refresh } from './support/api.js';
import { Node } from './support/cluster.js';
import { form, send, succeeded } from './support/history.js';
import { freePort, Process, scratchFolder, until } from './support/processes.js';

async function startNode(t, under = [], env = {}) {
  const node = await new Node(t, await freePort(), { under, env, flags: ['--data-dir', scratchFolder()] }).ready();
  const ask = async (request) => {
    const reply = await send(node.url, request);
    assert.ok(succeeded(reply), JSON.stringify(reply));
    return reply.body;
  };
  return { node, ask, pid: `${node.process.child.pid}` };
}

test('a change is on the disk before it is answered', async (t) => {
  const trace = join(scratchFolder(), 'trace');
  const calls = 'trace=pwrite64,fsync,fdatasync,write,writev,sendto';
  const { node, ask } = await startNode(t, ['strace', '-D', '-f', '-y', '-qq', '-e', calls, '-o', trace]);
  const app = await ask(admin('POST', '/clients', { name: 'App', scopes: ['read'] }));
  const first = await ask(login(app, 'ann'));
  const second = await ask(refresh(app, first.refresh_token));
  await ask(oauth(app, 'revoke', { token: second.access_token }));
  await ask(oauth(app, 'revoke', { token: second.refresh_token }));
  await ask(admin('PATCH', `/clients/${app.client_id}`, { disabled: true }));
  await node.process.stop('SIGTERM');

  // A sync counts once it has returned, which strace may report on a later line.
  const events = readFileSync(trace, 'utf8')
    .split('\n')
    .map((line) => {
      if (/pwrite64\(\d+<.*-wal>/.test(line)) return 'w';
      if (/sync\(\d+<.*-wal>\) += 0|<\.\.\. f(data)?sync resumed>\) += 0/.test(line)) return 'S';
      return /"HTTP\/1\.1 2/.test(line) ? '|' : '';
    });
  const beforeEachAnswer = events.join('').split('|').slice(0, -1);
  assert.equal(beforeEachAnswer.length, 6);
  for (const written of beforeEachAnswer) assert.match(written, /wS+$/);
});

test('with too little memory', async (t) => {
  // So that the allocator keeps no memory in reserve, and a limit bites at once.
  const { node, ask, pid } = await startNode(t, [], { MIMALLOC_DISALLOW_ARENA_ALLOC: '1' });
  const password = 'correct horse battery';
  await ask(admin('POST', '/users', { username: 'ann', password }));
  const page = await send(node.url, { method: 'GET', path: '/sign-in' });
  const cookie = page.headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
  const csrf_token = /name="csrf_token" value="(.*?)"/.exec(page.body)[1];
  const signIn = () => send(node.url, form('/sign-in', { csrf_token, username: 'ann', password }, { cookie }));
  const allowMore = (mebibytes) => {
    const used = Number(/^VmData:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
    return new Process(t, ['prlimit', '--pid', pid, `--data=${used + mebibytes * 2 ** 20}:`]).succeeded();
  };

  await t.test('a right password is not called wrong, or counted', async () => {
    await allowMore(8);
    for (let tries = 0; tries < 12; tries += 1) assert.equal((await signIn()).status, 503);
    await allowMore(1000);
    assert.equal((await signIn()).status, 303);
  });

  await t.test('an import of tiny rows does not kill the server', async () => {
    await allowMore(64);
    for (const row of ['{}', '{"a":1}', '[[]]', '0']) {
      const rows = Array(Math.floor(2_000_000 / (row.length + 1))).fill(row);
      const request = { ...admin('POST', '/imports/tokens'), body: `{"rows":[${rows}]}` };
      const { status, body } = await send(node.url, request);
      assert.equal(status, 400);
      assert.match(body.detail, /must hold at most/);
    }
  });
});

test('one address cannot take all the connections that the open files allow', async (t) => {
  const { node } = await startNode(t, ['prlimit', '--nofile=400:400']);
  const port = Number(new URL(node.url).port);
  let closed = 0;
  for (let opened = 0; opened < 450; opened += 1) {
    const socket = connect({ port, host: '127.0.0.1', localAddress: '127.0.0.2' });
    socket.on('error', () => {}).on('close', () => (closed += 1));
    t.after(() => socket.destroy());
    await once(socket.resume(), 'connect');
  }
  await until('those past its share are closed', () => closed >= 250);
  assert.ok(closed < 450);
  const [response] = await once(
    get(`${node.url}/health/ready`, { localAddress: '127.0.0.3', agent: false }),
    'response',
  );
  assert.equal(response.resume().statusCode, 200);
  assert.doesNotMatch(node.process.output, /cannot accept/);
});
