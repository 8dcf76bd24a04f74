// Other ways to reach PostgreSQL.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Node, startCluster } from './support/cluster.js';
import { Postgres, startPgBouncer, urlOf } from './support/postgres.js';
import { freePort, scratchFolder } from './support/processes.js';
import { putToWork, rounds } from './support/scenario.js';

test('PgBouncer in transaction mode stands in between, and is killed', async (t) => {
  const postgres = await Postgres.create(t);
  const settings = { port: await freePort(), poolSize: 4 };
  let bouncer = await startPgBouncer(t, postgres, settings);
  const work = await putToWork(t, await startCluster(t, urlOf(settings)));
  assert.ok((await postgres.connections()) <= settings.poolSize);
  assert.ok(bouncer.output.match(/login attempt/g).length > settings.poolSize, 'the nodes share server connections');
  for (let left = rounds.length; left > 0; left -= 1) {
    await bouncer.stop('SIGKILL');
    await work.suffers();
    bouncer = await startPgBouncer(t, postgres, settings);
    await work.goesOn();
  }
  await work.verdict();
});

test('PostgreSQL over TLS', async (t) => {
  const cwd = scratchFolder();
  const issue = (name, ...more) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', `${name}.key`];
    const args = ['req', '-x509', ...key, '-subj', `/CN=${name}`, '-out', `${name}.crt`, ...more];
    execFileSync('openssl', args, { cwd, stdio: 'pipe' });
  };
  issue('ours');
  issue('theirs');
  const leaf = ['-addext', 'subjectAltName=DNS:localhost', '-addext', 'basicConstraints=CA:FALSE'];
  issue('server', '-CA', 'ours.crt', '-CAkey', 'ours.key', ...leaf);
  const postgres = await Postgres.create(t, {
    'server.crt': readFileSync(join(cwd, 'server.crt')),
    'server.key': readFileSync(join(cwd, 'server.key')),
    'postgresql.auto.conf': 'ssl = on\n',
    'pg_hba.conf': 'local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n',
  });
  await postgres.sql("CREATE ROLE app LOGIN PASSWORD 'hunter2'", 'CREATE DATABASE auth OWNER app');
  const url = (host, query) => `postgres://app:hunter2@${host}:${postgres.port}/auth?${query}`;
  const trusting = (file) => `sslmode=verify-full&sslrootcert=${join(cwd, file)}`;
  const refused = async (database, cause) => {
    const node = new Node(t, await freePort(), { flags: ['--database', database] });
    await assert.rejects(node.ready(), cause);
    assert.doesNotMatch(node.process.output, /hunter2/);
  };

  await refused(url('localhost', trusting('theirs.crt')), /UnknownIssuer/);
  await refused(url('localhost', 'sslmode=require'), /UnknownIssuer/);
  await refused(url('127.0.0.1', trusting('ours.crt')), /not valid for name/);
  await refused(url('localhost', trusting('ours.key')), /no certificate authority/);
  await refused(url('localhost', 'sslmode=disable'), /no encryption/);

  // As a role with no special rights, and with the password bound to the TLS session.
  const cluster = await startCluster(t, url('localhost', `${trusting('ours.crt')}&channel_binding=require`));
  await (await putToWork(t, cluster)).verdict();
  assert.ok((await postgres.connections('pid IN (SELECT pid FROM pg_stat_ssl WHERE ssl)')) >= 3);

  await postgres.sql('ALTER SYSTEM SET ssl = off');
  await postgres.stop();
  await postgres.start();
  await refused(url('localhost', trusting('ours.crt')), /does not support TLS/);
});
