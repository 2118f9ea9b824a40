import assert from 'node:assert/strict';
import { test } from 'node:test';
import { machine, NEEDS_NATS, ownEngine, proxyTo, settingsFor } from '../support/nats.js';
import { isRunning } from '../support/processes.js';
import { until } from '../support/wait.js';
import { startLog, WORKER } from './singleton-support.js';

async function join(cluster, module, options) {
  globalThis.singleton = await cluster.singleton('the one', new URL(module), options);
}

/** A worker that will not end when it is asked to. */
async function hang(member) {
  await until(() => member.run(() => singleton.worker !== undefined), 'its worker');
  await member.run(() => void singleton.worker.object.hang().catch(() => {}));
}

test('a singleton moves when its machine dies, is cut off or is suspended', NEEDS_NATS, async (t) => {
  const engine = await ownEngine(t, { nodes: 3 });
  const settings = settingsFor(engine);
  const proxy = await proxyTo(t, engine.nodes[0]);
  const log = startLog(t);
  const members = [];
  for (const own of [{}, proxy.settings, {}]) {
    members.push(await machine(t, { ...settings, ...own }));
    await members.at(-1).run(join, WORKER.href, log.options);
  }
  const [killed, cutOff, suspended] = members;
  const starts = async (term, member, rivals) => {
    const { pid, ...start } = await log.start(term);
    assert.deepEqual(start, { term, parent: member.pid, rivals });
    return pid;
  };
  await starts(1, killed, []);

  await hang(killed);
  await killed.kill();
  await starts(2, cutOff, []);

  await hang(cutOff);
  proxy.blackHole();
  const outdated = await starts(3, suspended, []);
  assert.deepEqual(await cutOff.run(() => [singleton.quorate, singleton.worker]), [false, undefined]);
  proxy.heal();
  await until(() => suspended.run(() => singleton.members.length === 2), 'it to come back');

  // A parent that does not run cannot stop its worker. The term tells the two apart.
  suspended.freeze();
  await starts(4, cutOff, [outdated]);
  suspended.thaw();
  await until(() => !isRunning(outdated), 'the outdated worker to end');
  await until(() => suspended.run(() => singleton.quorate), 'it to come back');
  assert.equal(log.starts().length, 4);
});
