// Tokenwheel nodes behind nginx, which is set up by the very block that docs/cluster.md shows.
import { randomBytes } from 'node:crypto';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { binary as underTest, freePort, Process, scratchFolder } from './processes.js';

/** @typedef {import('./processes.js').Test} Test */
/** @typedef {{binary?: string, flags?: string[], env?: Record<string, string>, under?: string[]}} NodeOptions */
/** @typedef {{url: string, nodes: Node[], nginx: Process}} Cluster */

export const ADMIN_TOKEN = randomBytes(24).toString('hex');
const SECRETS = { TOKENWHEEL_ADMIN_TOKEN: ADMIN_TOKEN, TOKENWHEEL_MASTER_KEY: randomBytes(32).toString('base64') };

export class Node {
  /**
   * @param {Test} t
   * @param {number} port
   * @param {NodeOptions} options
   */
  constructor(t, port, { binary = underTest, flags = [], env, under = [] }) {
    this.address = `127.0.0.1:${port}`;
    this.url = `http://${this.address}`;
    this.binary = binary;
    const args = ['serve', '--listen', this.address, ...flags];
    this.spawn = () => new Process(t, [...under, this.binary, ...args], { env: { ...SECRETS, ...env } });
    this.process = this.spawn();
  }

  async ready() {
    await this.process.printed(/listening on/);
    return this;
  }

  startAgain() {
    this.process = this.spawn();
    return this.ready();
  }
}

/**
 * The nodes start at the same moment, so each cluster also races to migrate.
 * @param {Test} t
 * @param {string | null} database
 * @param {NodeOptions[]} each
 * @returns {Promise<Cluster>}
 */
export async function startCluster(t, database, each = [{}, {}, {}]) {
  const [port, ...ports] = await Promise.all([null, ...each].map(freePort));
  const url = `http://127.0.0.1:${port}`;
  const common = ['--issuer', url, '--trusted-proxies=127.0.0.1', ...(database ? ['--database', database] : [])];
  const nodes = each.map((own, n) => new Node(t, ports[n], { ...own, flags: [...common, ...(own.flags ?? [])] }));
  await Promise.all(nodes.map((node) => node.ready()));
  return { url, nodes, nginx: await startNginx(t, port, nodes) };
}

/**
 * @param {Test} t
 * @param {number} port
 * @param {Node[]} nodes
 */
function startNginx(t, port, nodes) {
  const guide = readFileSync(new URL('../../docs/cluster.md', import.meta.url), 'utf8');
  const addresses = nodes.map((node) => node.address);
  const site = String(/```nginx\n(.*?)```/s.exec(guide)?.[1])
    .replace(/server 10\.0\.0\.\d:8700(.*)/g, (_, rest) => (addresses[0] ? `server ${addresses.shift()}${rest}` : ''))
    .replace(/listen 443 ssl;.*/, `listen 127.0.0.1:${port} backlog=4096; add_header X-Node $upstream_addr always;`);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  const config = `daemon off; pid nginx.pid; error_log stderr notice;
    worker_rlimit_nofile 8192; events { worker_connections 8000; }
    http { access_log off; ${temporary.join(' ')} ${site} }`;
  const folder = scratchFolder();
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'nginx.conf'), config);
  const words = ['nginx', '-e', 'stderr', '-p', folder, '-c', 'nginx.conf'];
  return new Process(t, words, { endWith: 'SIGTERM' }).printed(/start worker process/);
}
