// What every scenario does: put a cluster to work, see that the work goes on, and judge the history.
import assert from 'node:assert/strict';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { check } from './checker.js';
import { succeeded } from './history.js';
import { until } from './processes.js';
import { EVERY_FATE, Workload } from './workload.js';

/** @typedef {import('./history.js').Operation} Operation */

const count = Number(process.env.TOKENWHEEL_FAULT_ROUNDS ?? 1);
assert.ok(Number.isInteger(count) && count > 0, 'the number of rounds must be a whole number, 1 or more');

/** Each scenario repeats its fault for each of these. */
export const rounds = Array.from({ length: count }, (_, round) => round);

/** @param {Operation[]} operations */
export const unavailable = (operations) => operations.filter(({ status }) => status === 503);

/**
 * @param {import('./processes.js').Test} t
 * @param {import('./cluster.js').Cluster} cluster
 * @param {import('./workload.js').Options} [options]
 */
export async function putToWork(t, cluster, options) {
  const workload = await new Workload(cluster.url, t.signal).start(options);
  const { history } = workload;

  /** Waits until every running node has served a refresh, and sessions have begun and ended. */
  async function goesOn(lives = 4) {
    const [since, goal] = [history.mark(), workload.livesEnded + lives];
    await until('the work goes on', () => {
      const served = since().filter((each) => each.kind === 'refresh' && succeeded(each));
      const nodes = cluster.nodes.filter((node) => node.process.isRunning);
      return workload.livesEnded >= goal && nodes.every(({ address }) => served.some(({ node }) => node === address));
    });
  }

  /** Waits until the callers feel a fault. */
  async function suffers() {
    const from = history.operations.length;
    await until('requests get 503', () => unavailable(history.operations.slice(from)).length >= 5);
  }

  async function verdict() {
    await goesOn(EVERY_FATE);
    const operations = await workload.finish();
    t.diagnostic(`${operations.length} requests, of which ${unavailable(operations).length} got 503`);
    const violations = check(operations);
    if (violations.length === 0) return;
    const file = join(mkdtempSync(join(tmpdir(), 'tokenwheel-history-')), 'history.jsonl');
    writeFileSync(file, operations.map((operation) => JSON.stringify(operation)).join('\n'));
    const reasons = new Set(violations.map(({ rule, why }) => `${rule}: ${why}`));
    assert.fail([...reasons, JSON.stringify(violations[0].operation), `The history is in ${file}`].join('\n'));
  }

  await goesOn();
  return { workload, history, goesOn, suffers, verdict };
}
