import assert from 'node:assert/strict';
import { test } from 'node:test';
import { machine, NEEDS_NATS, ownEngine, proxyTo, settingsFor } from '../support/nats.js';
import { until } from '../support/wait.js';
import { storedLog } from './replica-support.js';

/** The state is a counter, with the commands that it has counted. */
async function join(cluster) {
  globalThis.replica = await cluster.replicate('counter', { count: 0, commands: [] }, (state, command) => {
    state.count++;
    state.commands.push(command);
    return state;
  });
  return replica.id;
}

/** Submits until told to stop, and notes what it was told of each command. */
function submit(_cluster, name) {
  const report = { acknowledged: [], refused: [], wentBack: false };
  Object.assign(globalThis, { report, stopped: false });
  globalThis.submitting = (async () => {
    for (let n = 0, count = 0; !stopped; n++) {
      const command = `${name}${n}`;
      await replica.submit(command).then(
        () => report.acknowledged.push(command),
        (error) => {
          if (error.code !== 'ERR_NO_QUORUM') throw error;
          if (error.message.includes('Nothing was delivered')) report.refused.push(command);
        },
      );
      report.wentBack ||= replica.state.count < count;
      count = replica.state.count;
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  })();
}

async function finish() {
  globalThis.stopped = true;
  await submitting;
  return report;
}

test('a counter is the same on every member after faults, and on one that joins late', NEEDS_NATS, async (t) => {
  const engine = await ownEngine(t, { nodes: 3 });
  const settings = settingsFor(engine);
  const start = async (name, own) => {
    const member = await machine(t, { ...settings, ...own });
    const id = await member.run(join);
    await member.run(submit, name);
    return { ...member, id };
  };
  const killed = await start('killed');
  const suspended = await start('suspended');
  const steady = await start('steady');
  const log = await storedLog(t, settings);
  const proxies = await Promise.all(engine.nodes.map((node) => proxyTo(t, node)));
  const cutOff = await start('cut', { ...proxies[0].settings, servers: proxies.map(({ url }) => url) });
  const goesOn = async (members) => {
    for (const member of members) {
      const count = () => member.run(() => report.acknowledged.length);
      const before = await count();
      await until(async () => (await count()) > before + 30, 'more commands', 40_000);
    }
  };
  await goesOn([killed, cutOff]);

  const reports = [await killed.run(() => report)];
  await killed.kill();
  suspended.freeze();
  for (const proxy of proxies) proxy.blackHole();
  await until(() => steady.run(() => replica.members.length === 1), 'three members to be put out');
  // What they have still to read goes, so they must come back by way of a snapshot.
  const missed = (await log.state()).last_seq;
  await until(async () => (await log.state()).first_seq > missed, 'the log to be trimmed', 40_000);
  suspended.thaw();
  for (const proxy of proxies) proxy.heal();
  const survivors = [steady, suspended, cutOff];
  await goesOn(survivors);
  await (await engine.leaderOf(log.name)).kill();
  await goesOn(survivors);
  const members = [...survivors, await start('late')];
  await goesOn(members);

  for (const member of members) reports.push(await member.run(finish));
  await steady.run(() => replica.submit('last').then(() => {}));
  for (const member of members) await until(() => member.run(() => replica.state.commands.includes('last')), 'the end');
  const [state, ...others] = await Promise.all(members.map((member) => member.run(() => replica.state)));
  for (const other of others) assert.deepEqual(other, state);
  const applied = new Set(state.commands);
  assert.equal(state.count, applied.size, 'no command was applied twice');
  for (const { acknowledged, refused, wentBack } of reports) {
    const lost = acknowledged.filter((command) => !applied.has(command));
    const smuggled = refused.filter((command) => applied.has(command));
    assert.deepEqual({ lost, smuggled, wentBack }, { lost: [], smuggled: [], wentBack: false });
  }
  assert.ok(reports.some(({ refused }) => refused.length > 0));
  await until(async () => (await log.state()).messages < 400, 'a short log');
  assert.ok(state.count > 400);
});
