import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { spawn } from 'forkline';
import { defer } from '../support/defer.js';
import { proxyTo, settingsFor } from '../support/nats.js';
import { kill } from '../support/processes.js';
import { until } from '../support/wait.js';

/** A process that has joined the group "crew". `notes(kind)` gives what it has written down, dead or alive. */
export async function member(t, settings, options = {}) {
  const folder = mkdtempSync('/tmp/fl-test-');
  defer(t, () => rmSync(folder, { recursive: true }));
  const file = `${folder}/notes`;
  const source = new URL('./group-member.js', import.meta.url);
  const worker = await spawn(source, { export: 'join', args: [settings, options, file] });
  const end = async () => {
    if (!worker.status) kill(worker.pid);
    await worker.wait();
  };
  defer(t, end);
  const notes = (wanted) =>
    readFileSync(file, 'utf8')
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith(`["${wanted}"`))
      .map((line) => JSON.parse(line)[1]);
  const { object, pid } = worker;
  const { id } = await object.standing();
  const reaches = (what, check, limitMs = 40_000) => {
    let last;
    const look = async () => check((last = await object.standing())) && last;
    return until(look, () => `${id} to ${what}: ${JSON.stringify(last)}`, limitMs);
  };
  return { id, pid, object, notes, reaches, kill: end };
}

/** The members' clock, which all processes of a machine share. */
export function now() {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** Checks that the terms did not overlap, each taken from the first to the last moment that `isLeader` was seen true. */
export function checkedReigns(members) {
  const reigns = members.flatMap(({ id, notes }) => {
    const byTerm = new Map();
    for (const { term, before, after } of notes('led'))
      byTerm.set(term, { id, term, from: byTerm.get(term)?.from ?? after, to: before });
    return [...byTerm.values()];
  });
  reigns.sort((a, b) => a.from - b.from);
  for (const [index, next] of reigns.slice(1).entries()) {
    assert.ok(reigns[index].to < next.from, `two led at once: ${JSON.stringify(reigns)}`);
    assert.ok(reigns[index].term < next.term, `the term did not rise: ${JSON.stringify(reigns)}`);
  }
  return reigns;
}

/** Checks that what each member saw, from each of its joins on, is an unbroken run of what `witness` saw. */
export function checkOneOrder(witness, members) {
  const all = witness.notes('event').map((event) => JSON.stringify(event));
  for (const { id, notes } of members) {
    let at = -1;
    for (const event of notes('event')) {
      const isOwn = event.member === id;
      // One that is cut off learns that it is out, but not where in the order.
      if (isOwn && event.type === 'leave') continue;
      at = isOwn ? all.indexOf(JSON.stringify(event), at + 1) : at + 1;
      assert.equal(JSON.stringify(event), all[at], `${id} differs at event ${at}`);
    }
  }
}

/** Resolves once each of the members has read all that was sent before now. */
export async function settle(members) {
  const mark = `mark ${now()}`;
  for (const each of members) await each.reaches('be quorate', ({ quorate }) => quorate);
  await members[0].object.send(mark);
  for (const { id, notes } of members)
    await until(() => notes('event').some(({ message }) => message === mark), `${id} to read on`);
}

/** The next events of a feed. */
export async function take(events, count) {
  const taken = [];
  while (taken.length < count) taken.push((await events.next()).value);
  return taken;
}

/** The stream of the only group in an environment, seen through a plain client. */
export async function logOf(t, { servers, env }) {
  const nats = await connect({ servers, maxReconnectAttempts: -1 });
  defer(t, () => nats.close());
  const { streams } = await jetstreamManager(nats);
  for await (const { config } of streams.list()) {
    if (!config.description?.includes(env)) continue;
    const { name, subjects } = config;
    return {
      name,
      state: async () => (await streams.info(name)).state,
      lastView: async () => (await streams.getMessage(name, { last_by_subj: subjects[0].replace('*', 'view') })).json(),
      delete: () => streams.delete(name),
      /** Resolves to the next record that a member appends and that holds this text. Its copy passes any compare-and-set. */
      async overhear(text) {
        for await (const { subject, data, headers } of nats.subscribe(subjects[0])) {
          if (!Buffer.from(data).includes(text)) continue;
          headers?.delete('Nats-Expected-Last-Subject-Sequence');
          return { appendAgain: () => nats.request(subject, data, { headers, timeout: 5000 }) };
        }
      },
      flush: () => nats.flush(),
    };
  }
  throw new Error('The group has no stream.');
}

/** Members that join in turn, each through a proxy of its own. */
export async function crew(t, engine, count, options) {
  const settings = settingsFor(engine);
  const members = [];
  for (let index = 0; index < count; index++) {
    const proxy = await proxyTo(t, engine.nodes[index % engine.nodes.length]);
    members.push({ ...(await member(t, { ...settings, ...proxy.settings }, options)), proxy, settings });
  }
  return members;
}
